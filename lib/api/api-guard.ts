import type { NextFunction, Request, RequestHandler, Response } from 'express'
import { corsHeaders, isPreflight } from '../http/cors'
import { makeCheapToExtend } from '../http/dictionary-mode'
import { failureHandler, refuser } from '../http/refusal'
import { type Admission, type Guard, isOurs, recordAdmission } from './admissions'
import type { Auth } from './auth'
import { secondGuardCheck, warnIfPreflightFails, warnOfIdleOptions } from './mistakes'
import { type ApiGuardOptions, checkOptions } from './options'
import { LowQuotas } from './quotas/low-quotas'
import { type GuardCaller, guardMeter, type Meter } from './quotas/usage'
import { loadRequestUser, setUser, warnIfCookieGetsIn } from './request-user'
import { admitter } from './ways-in'

export interface ApiGuard extends RequestHandler, Meter<GuardCaller> {}

/** Lets a request in once for each access token, within the quotas, and answers with the token's successor. */
export function apiGuard(options: ApiGuardOptions): ApiGuard {
  const settings = checkOptions(options, 'apiGuard')
  warnOfIdleOptions(options)
  const { onEvent, requireDpop, requestProperty, loadUser, reportOnly } = settings
  const guard: Guard = { refuse: refuser(settings.renderRefusal), onEvent, requireDpop, options }
  const lowQuotas = new LowQuotas()
  const admit = admitter(settings, guard, { onEvent, reportOnly, lowQuotas })
  const setCorsHeaders = settings.origins && corsHeaders(settings.origins)
  const fail = failureHandler(guard.refuse, onEvent)
  const checkAgainst = secondGuardCheck(guard)

  function letIn(req: Request, admission: Admission): void {
    recordAdmission(req, admission)
    if (!isOurs(admission)) return
    const properties = req as unknown as Record<string, Auth>
    properties[requestProperty] = admission.caller
    if (admission.guard !== guard) checkAgainst(admission.guard)
  }

  /** A preflight has no token, so it must never reach a handler. */
  function endPreflight(req: Request, res: Response): void {
    warnIfPreflightFails(req, res, guard)
    res.status(204).end()
  }

  async function guardRequest(req: Request, res: Response, next: NextFunction): Promise<void> {
    try {
      makeCheapToExtend(req, res)
      setCorsHeaders?.(req, res)
      if (isPreflight(req)) return endPreflight(req, res)
      // From here on, not even a hook or an error handler takes a cookie's user for the caller.
      if (loadUser) setUser(req, undefined)
      const admission = await admit(req, res)
      letIn(req, admission)
      if (loadUser) await loadRequestUser(req, res, admission, loadUser)
      if (admission.by === 'nothing') warnIfCookieGetsIn(req, res, settings)
    } catch (error) {
      return fail(error, req, res, next)
    }
    next()
  }

  // The promise never rejects, so Express need not watch it.
  const middleware: RequestHandler = function apiGuard(req, res, next) {
    void guardRequest(req, res, next)
  }
  return Object.assign(middleware, guardMeter(settings, lowQuotas))
}
