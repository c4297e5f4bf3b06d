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
/**
 * The cap on the size of the tokens kept for reuse. It holds about 30,000 logins that have no claims of the
 * application's.
 */
export const MAX_KEPT_CHARACTERS = 16 * 1024 * 1024

interface Kept {
  token: string
  /** What the token says that can change within a login. */
  scope: string
  claims: string
  signedAt: number
}

/** Gives the service token for a caller whose access token said `payload`. */
export type Signer = (payload: AccessTokenPayload, scope: string) => string

const RESERVED = new Set(RESERVED_CLAIMS)

/** The application's claims as members of a JSON object, each after a comma. As text, they are quick to compare. */
function appClaimsOf(payload: AccessTokenPayload): string {
  let members = ''
  for (const name of Object.keys(payload)) {
    if (!RESERVED.has(name)) members += `,${JSON.stringify(name)}:${JSON.stringify(payload[name])}`
  }
  return members
}

/** A clock that is set back must not lengthen a token's life. */
const isRecent = ({ signedAt }: Kept, now: number): boolean => now >= signedAt && now < signedAt + REUSE_MS

/** Signing costs more than the rest of a guarded call, so each login's token is reused while it is true. */
export function signer(iss: string, aud: string, { privateKey, jwk }: SigningKey): Signer {
  const header = { alg: jwk.alg, typ: 'at+jwt', kid: jwk.kid }
  const byLogin = new LRUCache<string, Kept>({
    maxSize: MAX_KEPT_CHARACTERS,
    sizeCalculation: ({ token, scope, claims }) => token.length + scope.length + claims.length,
  })

  return (payload, scope) => {
    const { sub, client_id, fam } = payload
    const claims = appClaimsOf(payload)
    const now = Date.now()
    const kept = byLogin.get(fam)
    if (kept?.scope === scope && kept.claims === claims && isRecent(kept, now)) return kept.token

    const iat = Math.floor(now / SECOND) - BACKDATED_SECONDS
    const jti = SERVICE_TOKEN_MARK + randomText(16)
    const ours = JSON.stringify({ iss, aud, sub, client_id, scope, iat, exp: iat + LIFETIME_SECONDS, jti })
    // Given text, jsonwebtoken adds nothing to it, and no name of the application's claims can upset it.
    const token = jwt.sign(`${ours.slice(0, -1)}${claims}}`, privateKey, { algorithm: jwk.alg, header })
    byLogin.set(fam, { token, scope, claims, signedAt: now })
    return token
  }
}
