import jwt from 'jsonwebtoken'
import { LRUCache } from 'lru-cache'
import { randomText } from '../../common/crypto'
import { SECOND } from '../../common/time'
import { RESERVED_CLAIMS } from '../../protocol'
import { SERVICE_TOKEN_MARK } from '../../rolling/diagnosis'
import type { AccessTokenPayload } from '../../tokens/access-token'
import type { SigningKey } from './signing-keys'

const LIFETIME_SECONDS = 60
/** PyJWT, for one, refuses a token from the future, and a service's clock may be a little behind ours. */
const BACKDATED_SECONDS = 5
/** Short enough that a token still has over 20 seconds to live when it is sent. */
const REUSE_MS = 30 * SECOND
/** Of all that is kept for reuse. It holds about 25,000 logins that have no claims of the application's. */
export const MAX_KEPT_CHARACTERS = 16 * 1024 * 1024

interface Kept {
  token: string
  /** All that the token says of its caller, as JSON. */
  content: string
  signedAt: number
}

/** Gives the service token for a caller whose access token said `payload`. */
export type Signer = (payload: AccessTokenPayload, scope: string) => string

const RESERVED = new Set(RESERVED_CLAIMS)

/** Signing costs more than the rest of a guarded call, so each login's token is reused while it is true. */
export function signer(issuer: string, audience: string, { privateKey, jwk }: SigningKey): Signer {
  const header = { alg: jwk.alg, typ: 'at+jwt', kid: jwk.kid }
  const byLogin = new LRUCache<string, Kept>({
    maxSize: MAX_KEPT_CHARACTERS,
    sizeCalculation: ({ token, content }) => token.length + content.length,
  })

  function sign(content: string, now: number): string {
    const iat = Math.floor(now / SECOND) - BACKDATED_SECONDS
    const jti = SERVICE_TOKEN_MARK + randomText(16)
    const claims = {
      ...(JSON.parse(content) as object),
      iss: issuer,
      aud: audience,
      iat,
      exp: iat + LIFETIME_SECONDS,
      jti,
    }
    // Given text, jsonwebtoken adds nothing to it, and no name of the application's claims can upset it.
    return jwt.sign(JSON.stringify(claims), privateKey, { algorithm: jwk.alg, header })
  }

  return (payload, scope) => {
    // With no prototype, a claim may have any name.
    const claims = Object.setPrototypeOf(
      { sub: payload.sub, client_id: payload.client_id, scope },
      null,
    ) as Record<string, unknown>
    for (const name of Object.keys(payload)) if (!RESERVED.has(name)) claims[name] = payload[name]
    const content = JSON.stringify(claims)

    const now = Date.now()
    const kept = byLogin.get(payload.fam)
    // A clock that is set back must not lengthen a token's life.
    if (kept?.content === content && now >= kept.signedAt && now < kept.signedAt + REUSE_MS) return kept.token
    const token = sign(content, now)
    byLogin.set(payload.fam, { token, content, signedAt: now })
    return token
  }
}
