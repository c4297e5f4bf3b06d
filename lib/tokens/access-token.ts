import { createHmac } from 'node:crypto'
import jwt from 'jsonwebtoken'
import { isRecord } from '../common/checks'
import { deriveKeys, type Secrets } from '../common/crypto'
import { MAX_LANES } from '../protocol'

export const MAX_TOKEN_LENGTH = 8192

/** RFC 9068's claims, the token's place in its family, and any claims of the application's. */
export interface AccessTokenPayload {
  iss: string
  aud: string
  sub: string
  /** The parent client. */
  client_id: string
  scope: string
  /** When the generation began and when it ends. Rolling changes neither. */
  iat: number
  exp: number
  jti: string
  fam: string
  gen: number
  lane: number
  pos: number
  /** The thumbprint of the DPoP key that the token is bound to. */
  cnf?: { jkt: string }
  [claim: string]: unknown
}

export interface AccessTokens {
  /** Signs the token at one place in the payload's generation. */
  sign(payload: AccessTokenPayload, lane: number, position: number): string
  /** Nothing unless it is ours. Expiry is left to the store, since a replay counts even when expired. */
  verify(token: string): AccessTokenPayload | undefined
}

const base64url = (value: object): string => Buffer.from(JSON.stringify(value)).toString('base64url')

const HEADER = base64url({ alg: 'HS256', typ: 'at+jwt' })

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0

function isPayload(payload: unknown): payload is AccessTokenPayload {
  return (
    isRecord(payload) &&
    [payload.sub, payload.client_id, payload.scope, payload.fam].every(
      (claim) => typeof claim === 'string',
    ) &&
    [payload.exp, payload.gen, payload.pos].every(isCount) &&
    isCount(payload.lane) &&
    payload.lane < MAX_LANES
  )
}

export function accessTokens(options: { secret: Secrets; issuer: string; audience: string }): AccessTokens {
  const keys = deriveKeys(options.secret, 'access token')
  const expected: jwt.VerifyOptions = {
    algorithms: ['HS256'],
    issuer: options.issuer,
    audience: options.audience,
    ignoreExpiration: true,
  }

  return {
    // Every API request signs one, and jsonwebtoken's sign() would re-check what we just built.
    sign(payload, lane, pos) {
      const jti = `${payload.fam}.${payload.gen}.${lane}.${pos}`
      const content = `${HEADER}.${base64url({ ...payload, jti, lane, pos })}`
      return `${content}.${createHmac('sha256', keys[0]).update(content).digest('base64url')}`
    },

    verify(token) {
      // We write one header only, so this checks `typ` and `alg` before anything is parsed.
      if (token.length > MAX_TOKEN_LENGTH || !token.startsWith(`${HEADER}.`)) return undefined
      for (const key of keys) {
        try {
          const payload = jwt.verify(token, key, expected)
          return isPayload(payload) ? payload : undefined
        } catch {
          // An older secret may have signed it.
        }
      }
      return undefined
    },
  }
}
