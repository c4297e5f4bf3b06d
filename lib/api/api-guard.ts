import type { Request, RequestHandler, Response } from 'express'
import { fingerprint } from '../common/crypto'
import { reportTheft } from '../common/events'
import { SECOND } from '../common/time'
import { warnOnce } from '../common/warnings'
import { corsHeaders, isPreflight } from '../http/cors'
import { quotaRefusal, setQuotaHeaders } from '../http/quota-headers'
import { failureHandler, Refused, refuser } from '../http/refusal'
import { makeCheapToExtend } from '../http/dictionary-mode'
import type { Charge, Usage } from '../stores/charges'
import { accessTokens } from '../tokens/access-token'
import { attemptDigest, readAttempt } from '../tokens/attempt'
import { type Proof, proofChecker } from '../tokens/dpop'
import { type Admission, admissionOf, recordAdmission } from './admissions'
import { type Auth, authOf } from './auth'
import { invalidToken, unauthorized } from '../rolling/challenge'
import { chargesFrom } from './charges'
import { type Credentials, proveKey, readCredentials } from '../rolling/credentials'
import { waitForGroup } from './groups'
import { type ApiGuardOptions, checkOptions } from './options'
import { type RollingHeaders, rollResponse } from '../rolling/rolling-response'

/** Lets a request in once for each access token, within the quotas, and answers with the token's successor. */
export function apiGuard(options: ApiGuardOptions): RequestHandler {
  const settings = checkOptions(options, 'apiGuard')
  const { store, onEvent, requireDpop, publicUrl } = settings
  const tokens = accessTokens(settings)
  const checkProof = proofChecker(settings.secret)
  const chargesFor = chargesFrom(settings)
  const setCorsHeaders = settings.origins && corsHeaders(settings.origins)
  const refuse = refuser(settings.renderRefusal)
  const fail = failureHandler(refuse, onEvent)

  async function admit(req: Request, res: Response): Promise<void> {
    const earlier = admissionOf(req)
    if (earlier) return admitAgain(req, res, earlier)

    const rolling = rollResponse(req, res)
    await waitForGroup()
    rolling.attempt = readAttempt(req.headers)
    const credentials = readCredentials(req, res, tokens, requireDpop)
    const proof = credentials.payload.cnf && (await proveKey(req, res, credentials, checkProof, publicUrl))
    const auth = authOf(credentials.payload)
    const user = fingerprint(auth.userId)

    let charges: Charge[]
    try {
      charges = await chargesFor(req, auth, user)
    } catch (error) {
      // The application's error is a response like any other, and owes the caller a successor.
      await spend(res, rolling, { credentials, proof, user, charges: [] })
      throw error
    }
    const usages = await spend(res, rolling, { credentials, proof, user, charges })
    enforceQuotas(res, auth, charges, usages)

    recordAdmission(req, { credentials, auth, refuse })
  }

  async function spend(
    res: Response,
    rolling: RollingHeaders,
    call: { credentials: Credentials; proof: Proof | undefined; user: string; charges: Charge[] },
  ): Promise<Usage[]> {
    const { payload, scheme } = call.credentials
    const { client_id: clientId, sub: userId, fam: familyId } = payload
    const result = await store.spendAccessToken(clientId, {
      familyId,
      user: call.user,
      generation: payload.gen,
      lane: payload.lane,
      position: payload.pos,
      expiresAt: payload.exp * SECOND,
      attempt: attemptDigest(rolling.attempt, call.proof),
      charges: call.charges,
    })
    if (result.outcome === 'refused') {
      if (result.reason === 'replayed') reportTheft(onEvent, 'access_token', { clientId, userId, familyId })
      throw unauthorized(res, scheme, invalidToken(result.reason, result.cause))
    }
    rolling.successor = tokens.sign(payload, payload.lane, payload.pos + 1)
    return result.usages
  }

  function enforceQuotas(
    res: Response,
    { clientId, userId }: Auth,
    charges: Charge[],
    usages: Usage[],
  ): void {
    setQuotaHeaders(res, charges, usages)
    if (!usages.some(({ exceeded }) => exceeded)) return
    const refusal = quotaRefusal(charges, usages)
    onEvent({ type: 'quota_refused', quota: refusal.quota, clientId, userId })
    throw new Refused(refusal)
  }

  /** The token is spent and its proof checked, but this guard's secret, audience and rules may differ. */
  function admitAgain(req: Request, res: Response, first: Admission): void {
    if (readCredentials(req, res, tokens, requireDpop).token !== first.credentials.token) {
      throw new Error('apiGuard: the Authorization header changed after a guard had admitted the request')
    }
    const isAnotherGuard = first.refuse !== refuse
    if (isAnotherGuard && (options.quotas ?? options.cost) !== undefined) {
      warnOnce(
        options,
        'SECOND_GUARD',
        "a request passed two guards, and only the first one's quotas were charged. To vary quotas by route, give the first guard functions for quotas or cost.",
      )
    }
  }

  return function apiGuard(req, res, next) {
    makeCheapToExtend(req, res)
    setCorsHeaders?.(req, res)
    // A preflight has no token, so it must never reach a handler.
    if (isPreflight(req)) return void res.status(204).end()

    admit(req, res).then(
      () => next(),
      (error: unknown) => fail(error, req, res, next),
    )
  }
}
