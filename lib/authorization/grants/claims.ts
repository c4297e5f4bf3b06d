import { fail, isRecord } from '../../common/checks'
import { SECOND } from '../../common/time'
import { RESERVED_CLAIMS } from '../../protocol'
import type { AccessTokenPayload } from '../../tokens/access-token'
import type { Login } from './sealed-grants'
import type { LoginDetails } from '../options'
import type { Server } from '../context'

// They travel in a header of every request and of every response.
const MAX_CLAIMS_BYTES = 2048

const detailsOf = ({ userId, clientId, scopes }: Login): LoginDetails => ({
  userId,
  clientId,
  scopes: [...scopes],
})

export async function isActive({ isUserActive }: Server, login: Login): Promise<boolean> {
  return !isUserActive || (await isUserActive(detailsOf(login))) === true
}

export async function appClaims({ getClaims }: Server, login: Login): Promise<Record<string, unknown>> {
  const name = "authorizationServer: getClaims's result"
  const json = JSON.stringify((await getClaims?.(detailsOf(login))) ?? {})
  const claims: unknown = JSON.parse(json)
  if (!isRecord(claims)) fail(name, 'must be an object')
  if (Buffer.byteLength(json) > MAX_CLAIMS_BYTES)
    fail(name, `must be ${MAX_CLAIMS_BYTES} bytes of JSON or fewer`)
  const reserved = RESERVED_CLAIMS.find((claim) => Object.hasOwn(claims, claim))
  if (reserved) fail(name, `must not set "${reserved}", which is reserved; choose another name`)
  return claims
}

/** The payload of the first token of a generation's first lane. */
export function firstPayload(
  server: Server,
  login: Login,
  claims: Record<string, unknown>,
  generation: { number: number; beganAt: number; expiresAt: number },
): AccessTokenPayload {
  return {
    ...claims,
    iss: server.issuer,
    aud: server.audience,
    sub: login.userId,
    client_id: login.clientId,
    scope: login.scopes.join(' '),
    iat: Math.floor(generation.beganAt / SECOND),
    exp: Math.floor(generation.expiresAt / SECOND),
    jti: '',
    fam: login.familyId,
    gen: generation.number,
    lane: 0,
    pos: 0,
    ...(login.jkt !== undefined && { cnf: { jkt: login.jkt } }),
  }
}
