import type { Request, Response } from 'express'
import { fingerprint, type Secrets } from '../common/crypto'
import { type Report, reportTheft } from '../common/events'
import { SECOND } from '../common/time'
import type { Charge, Usage } from '../stores/charges'
import type { Store } from '../stores/store'
import { type AccessTokenPayload, accessTokens } from '../tokens/access-token'
import { attemptDigest, readAttempt } from '../tokens/attempt'
import { type Proof, proofChecker } from '../tokens/dpop'
import type { Target } from '../http/same-target'
import { senderOf } from '../http/sender'
import { invalidToken, unauthorized } from './challenge'
import { type Credentials, proveKey, readCredentials } from './credentials'
import { type RollingHeaders, rollResponse } from './rolling-response'

interface Settings {
  store: Store
  secret: Secrets
  issuer: string
  audience: string
  onEvent: Report
  requireDpop?: boolean
}

/** A request's token: genuine, but not yet known to be unspent. */
export interface Presented extends Credentials {
  /** The fingerprint of its user's id. */
  user: string
  /** Signed before any hook of the application's can touch the claims, and sent only once the token is spent. */
  successor: string
  rolling: RollingHeaders
}

/** The steps of spending an access token. Each throws `Refused` for a request that must go no further. */
export interface TokenSpender {
  credentialsOf(req: Request, res: Response): Credentials
  /** The first step, which needs no store. */
  present(req: Request, res: Response, rolling: RollingHeaders): Presented
  /** The second step, for a token that is bound to a key. */
  prove(req: Request, res: Response, token: Presented, target: Target): Promise<Proof>
  /** The last step. Over quota, the token is spent all the same. */
  spend(res: Response, token: Presented, proof: Proof | undefined, charges: Charge[]): Promise<Usage[]>
  /** All the steps, with no charges, for an endpoint whose public URL is `url`. */
  spendFor(req: Request, res: Response, url: string): Promise<AccessTokenPayload>
}

export function tokenSpender(settings: Settings): TokenSpender {
  const { store, onEvent, requireDpop = false } = settings
  const tokens = accessTokens(settings)
  const checkProof = proofChecker(settings.secret)

  const spender: TokenSpender = {
    credentialsOf: (req, res) => readCredentials(req, res, tokens, requireDpop),

    present(req, res, rolling) {
      rolling.attempt = readAttempt(req.headers)
      const credentials = spender.credentialsOf(req, res)
      const { scheme, token, payload, json } = credentials
      const user = fingerprint(payload.sub)
      return { scheme, token, payload, json, user, successor: tokens.successorOf(credentials), rolling }
    },

    prove: (req, res, token, target) => proveKey(req, res, token, checkProof, target),

    async spend(res, { scheme, payload, user, successor, rolling }, proof, charges) {
      const { client_id: clientId, sub: userId, fam: familyId } = payload
      const result = await store.spendAccessToken(clientId, {
        familyId,
        user,
        generation: payload.gen,
        lane: payload.lane,
        position: payload.pos,
        expiresAt: payload.exp * SECOND,
        attempt: attemptDigest(rolling.attempt, proof),
        charges,
      })
      if (result.outcome === 'refused') {
        if (result.reason === 'replayed')
          reportTheft(onEvent, 'access_token', { clientId, userId, familyId }, senderOf(res.req))
        throw unauthorized(res, scheme, invalidToken(result.reason, result.cause))
      }
      rolling.successor = successor
      return result.usages
    },

    async spendFor(req, res, url) {
      const token = spender.present(req, res, rollResponse(req, res))
      const proof = token.payload.cnf && (await spender.prove(req, res, token, { url }))
      await spender.spend(res, token, proof, [])
      return token.payload
    },
  }
  return spender
}
