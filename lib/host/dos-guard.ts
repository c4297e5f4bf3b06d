import type { Request, RequestHandler } from 'express'
import { corsHeaders, exposeOurHeaders } from '../http/cors'
import { FloodControl } from './flood-control'
import { FOREIGN_LOAD, isForeignLoad } from './foreign-loads'
import { checkDosGuardOptions, type DosGuardOptions } from './options'

/** The host's limit and bans alone, for pages rendered some other way or in front of an API. */
export function dosGuard(options: DosGuardOptions): RequestHandler {
  const settings = checkDosGuardOptions(options, 'dosGuard')
  const { origins } = settings
  const floods = new FloodControl(settings.name, settings)
  const admit = floods.limiter('request', settings.limit)

  const isWelcomeFetch = ({ headers }: Request): boolean =>
    headers['sec-fetch-mode'] === 'cors' && (origins?.includes(headers.origin ?? '') ?? true)

  const guard = floods.behindGate(async (req, res, next, caller) => {
    if (isForeignLoad(req) && !isWelcomeFetch(req)) return floods.refuse(req, res, FOREIGN_LOAD)
    if (await admit(req, res, caller)) next()
  })
  if (!origins?.length) return guard

  const setCorsHeaders = corsHeaders(origins)
  return function dosGuard(req, res, next) {
    setCorsHeaders(req, res)
    exposeOurHeaders(res)
    return guard(req, res, next)
  }
}
