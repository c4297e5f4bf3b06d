import type { Request, RequestHandler, Response } from 'express'
import onHeaders from 'on-headers'
import { warnOnce } from '../common/warnings'
import { corsHeaders, exposeOurHeaders, isPreflight } from '../http/cors'
import { makeCheapToExtend } from '../http/dictionary-mode'
import { failureHandler, refuser } from '../http/refusal'
import { invalidToken, unauthorized } from '../rolling/challenge'
import { targetOf } from '../rolling/credentials'
import { rollResponse } from '../rolling/rolling-response'
import { tokenSpender } from '../rolling/spend-token'
import type { Charge } from '../stores/charges'
import { type Admission, admissionOf, type Guard, recordAdmission } from './admissions'
import { type Auth, plainAuth } from './auth'
import { chargesFrom } from './charges'
import { credentialKind } from './credential-kind'
import { enforceQuotas } from './enforce-quotas'
import { askFallback } from './fallback'
import { waitForGroup } from './groups'
import { type ApiGuardOptions, checkOptions, type Settings } from './options'

/** For an answer that holds no successor. Caching it is the application's choice, but not for callers with a token. */
function answerWithoutRolling(req: Request, res: Response): void {
  onHeaders(res, () => {
    res.vary('Authorization')
    if (req.headers.origin !== undefined) exposeOurHeaders(res)
  })
}

/** Lets a request in once for each access token, within the quotas, and answers with the token's successor. */
export function apiGuard(options: ApiGuardOptions): RequestHandler {
  const settings = checkOptions(options, 'apiGuard')
  const { onEvent, requireDpop, publicUrl, credentialsRequired, fallback, requestProperty } = settings
  const spender = tokenSpender(settings)
  const chargesFor = chargesFrom(settings)
  const setCorsHeaders = settings.origins && corsHeaders(settings.origins)
  const guard: Guard = { refuse: refuser(settings.renderRefusal), onEvent, requireDpop }
  const fail = failureHandler(guard.refuse, onEvent)

  function showCaller(req: Request, auth: Auth): void {
    ;(req as unknown as Record<string, Auth>)[requestProperty] = auth
  }

  async function admitToken(req: Request, res: Response): Promise<void> {
    const rolling = rollResponse(req, res)
    await waitForGroup()
    const token = spender.present(req, res, rolling)
    const proof = token.payload.cnf && (await spender.prove(req, res, token, targetOf(req, publicUrl)))
    const auth = plainAuth(token.payload)

    let charges: Charge[]
    try {
      charges = await chargesFor(req, auth, token.user)
    } catch (error) {
      // The application's error is a response like any other, and owes the caller a successor.
      await spender.spend(res, token, proof, [])
      throw error
    }
    enforceQuotas(res, settings, auth, charges, await spender.spend(res, token, proof, charges))
    recordAdmission(req, { guard, by: 'token', caller: auth, scheme: token.scheme, token: token.token })
    showCaller(req, auth)
  }

  /** The token is spent and its proof checked, but this guard's secret, audience and rules may differ. */
  function admitAgain(req: Request, res: Response, first: Admission & { by: 'token' }): void {
    if (spender.credentialsOf(req, res).token !== first.token) {
      throw new Error('apiGuard: the Authorization header changed after a guard had admitted the request')
    }
    showCaller(req, first.caller)
    if (first.guard !== guard && (options.quotas ?? options.cost) !== undefined) {
      warnOnce(
        options,
        'SECOND_GUARD',
        "a request passed two guards, and only the first one's quotas were charged. For a limit on one route, use quota().",
      )
    }
  }

  async function admitForeign(
    req: Request,
    res: Response,
    middleware: NonNullable<Settings['fallback']>,
  ): Promise<void> {
    const earlier = admissionOf(req)
    if (earlier?.by === 'fallback' && earlier.fallback === middleware) return
    if (!earlier) answerWithoutRolling(req, res)
    const caller = await askFallback(middleware, req, res, requestProperty)
    if (caller) return recordAdmission(req, { guard, by: 'fallback', caller, fallback: middleware })
    warnOnce(
      middleware,
      'FALLBACK_NAMED_NOBODY',
      `apiGuard's fallback called next() without saying who is calling, so the request was refused. If it accepts the credentials, have it set req.${requestProperty}.`,
    )
    throw unauthorized(res, requireDpop ? 'DPoP' : 'Bearer', invalidToken('invalid'))
  }

  function admitAnonymous(req: Request, res: Response): void {
    if (admissionOf(req)) return
    answerWithoutRolling(req, res)
    recordAdmission(req, { guard, by: 'nothing', caller: undefined })
  }

  /** Returns a promise if the decision takes time. Throws or rejects unless the request may go on. */
  function admit(req: Request, res: Response): Promise<void> | void {
    const earlier = admissionOf(req)
    if (earlier?.by === 'token') return admitAgain(req, res, earlier)
    const kind = credentialKind(req, settings)
    if (kind === 'foreign' && fallback) return admitForeign(req, res, fallback)
    return kind === 'none' && !credentialsRequired ? admitAnonymous(req, res) : admitToken(req, res)
  }

  return function apiGuard(req, res, next) {
    makeCheapToExtend(req, res)
    setCorsHeaders?.(req, res)
    // A preflight has no token, so it must never reach a handler.
    if (isPreflight(req)) return void res.status(204).end()

    const failWith = (error: unknown): void => fail(error, req, res, next)
    try {
      Promise.resolve(admit(req, res)).then(() => next(), failWith)
    } catch (error) {
      failWith(error)
    }
  }
}
