import type { Request, RequestHandler } from 'express'
import { matchesOrigin, type OriginPattern } from '../../common/origins'
import { corsHeaders, exposeOurHeaders, isPreflight } from '../../http/cors'
import type { Refusal } from '../../http/refusal'

export const FOREIGN_LOAD: Refusal = {
  status: 403,
  error: 'foreign_request',
  description: 'Other sites may link to this one, but may not load or embed it.',
}

/**
 * Did another origin's page make the visitor's browser send this, other than by following a link?
 * Such requests are refused uncounted: otherwise any site could get its visitors banned here.
 * A program that forges these headers gains nothing but the refusal.
 */
export function isForeignLoad({ headers }: Request): boolean {
  const site = headers['sec-fetch-site']
  if (site !== 'cross-site' && site !== 'same-site') return false
  // A service worker that passes a navigation on makes its destination empty.
  const isTopLevel = ['document', 'empty'].includes(String(headers['sec-fetch-dest']))
  const isSpeculative = headers['sec-purpose'] !== undefined
  return headers['sec-fetch-mode'] !== 'navigate' || !isTopLevel || isSpeculative
}

/** Lets the pages of `origins` read what `guard` answers, refusals included. */
export function withCors(origins: OriginPattern[], guard: RequestHandler): RequestHandler {
  if (origins.length === 0) return guard
  const setCorsHeaders = corsHeaders(origins)
  return (req, res, next) => {
    setCorsHeaders(req, res)
    if (!matchesOrigin(origins, req.headers.origin)) return guard(req, res, next)
    // A preflight is never counted or refused, since the page could not read why. So it must reach no handler.
    if (isPreflight(req)) return void res.end()
    exposeOurHeaders(res)
    return guard(req, res, next)
  }
}
