import jwt from 'jsonwebtoken'
import { isRecord } from '../common/checks'
import { deriveKeys, type Secrets } from '../common/crypto'
import { SECOND } from '../common/time'
import { MAX_LANES } from '../protocol'
import { hs256, isSignedBy } from './hs256'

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
  /** The next token of the payload's lane. It is what `sign()` would give, made faster. */
  successorOf(payload: AccessTokenPayload): string
  /** Nothing unless it is ours. Expiry is left to the store, since a replay counts even when expired. */
  verify(token: string): AccessTokenPayload | undefined
}

const HEADER = { alg: 'HS256', typ: 'at+jwt' }
const BASE64URL = /^[\w-]+$/

const encode = (json: string): string => Buffer.from(json).toString('base64url')

/** How every access token of ours begins. */
export const TOKEN_PREFIX = `${encode(JSON.stringify(HEADER))}.`

function decode(part: string): unknown {
  try {
    return BASE64URL.test(part) ? JSON.parse(Buffer.from(part, 'base64url').toString()) : undefined
  } catch {
    return undefined
  }
}

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0

function isPayload(payload: unknown): payload is AccessTokenPayload {
  return (
    isRecord(payload) &&
    typeof payload.sub === 'string' &&
    typeof payload.client_id === 'string' &&
    typeof payload.scope === 'string' &&
    typeof payload.fam === 'string' &&
    isCount(payload.exp) &&
    isCount(payload.gen) &&
    isCount(payload.pos) &&
    isCount(payload.lane) &&
    payload.lane < MAX_LANES
  )
}

const claimsAt = (payload: AccessTokenPayload, lane: number, pos: number): string =>
  JSON.stringify({ ...payload, jti: `${payload.fam}.${payload.gen}.${lane}.${pos}`, lane, pos })

/**
 * jsonwebtoken signs the tokens that open a generation. Verifying a token and signing its successor are part of
 * every API request, so they are done here, for our one header only. A property test holds both to jsonwebtoken.
 */
export function accessTokens(options: { secret: Secrets; issuer: string; audience: string }): AccessTokens {
  const { issuer, audience } = options
  const keys = deriveKeys(options.secret, 'access token')
  const signer = hs256(keys[0])
  const signers = [signer, ...keys.slice(1).map(hs256)]

  /** RFC 7519 section 4.1. We write neither a list of audiences nor `nbf`, but a JWT may have them. */
  function isForHereAndNow({ iss, aud, nbf }: Record<string, unknown>): boolean {
    const hasBegun = nbf === undefined || (typeof nbf === 'number' && nbf <= Math.floor(Date.now() / SECOND))
    return iss === issuer && (aud === audience || (Array.isArray(aud) && aud.includes(audience))) && hasBegun
  }

  return {
    // Given text, jsonwebtoken adds nothing to it, and no name of the application's claims can upset it.
    sign: (payload, lane, pos) => jwt.sign(claimsAt(payload, lane, pos), keys[0], { header: HEADER }),

    successorOf(payload) {
      const content = TOKEN_PREFIX + encode(claimsAt(payload, payload.lane, payload.pos + 1))
      return `${content}.${signer(content)}`
    },

    verify(token) {
      // The prefix settles `typ` and `alg`, and nothing is parsed until the signature has passed.
      if (token.length > MAX_TOKEN_LENGTH || !token.startsWith(TOKEN_PREFIX)) return undefined
      const dot = token.lastIndexOf('.')
      const content = token.slice(0, dot)
      const signature = token.slice(dot + 1)
      if (!signers.some((each) => isSignedBy(each, content, signature))) return undefined
      const payload = decode(content.slice(TOKEN_PREFIX.length))
      return isPayload(payload) && isForHereAndNow(payload) ? payload : undefined
    },
  }
}
