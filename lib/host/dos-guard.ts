import type { Request, RequestHandler } from 'express'
import { corsHeaders, exposeOurHeaders, isPreflight } from '../http/cors'
import { varyWith } from '../http/vary'
import { FloodControl } from './floods/flood-control'
import { FOREIGN_LOAD, isForeignLoad } from './floods/foreign-loads'
import { checkDosGuardOptions, type DosGuardOptions } from './options'

/** The host's limit and bans alone, for pages rendered some other way or in front of an API. */
export function dosGuard(options: DosGuardOptions): RequestHandler {
  const settings = checkDosGuardOptions(options, 'dosGuard')
  const { origins } = settings
  const floods = new FloodControl(settings.name, settings)
  const admit = floods.limiter('request', settings.limit)
  const setCorsHeaders = corsHeaders(origins)
  const isWelcome = (req: Request): boolean => origins.includes(req.headers.origin ?? '')

  const guard = floods.behindGate(async (req, res, next, caller) => {
    if (isForeignLoad(req) && !isWelcome(req)) return floods.refuse(req, res, FOREIGN_LOAD)
    if (await admit(req, res, caller, 'own')) next()
  })

  return function dosGuard(req, res, next) {
    if (origins.length > 0) res.setHeader('Vary', varyWith(res, 'Origin'))
    if (!isWelcome(req)) return guard(req, res, next)
    // A refused preflight is a network error to the page, which could then not read why.
    if (isPreflight(req)) return next()
    setCorsHeaders(req, res)
    exposeOurHeaders(res)
    return guard(req, res, next)
  }
}
