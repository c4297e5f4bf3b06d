import { RESERVED_CLAIMS } from '../../protocol'
import type { User } from '../client'
import type { Login } from './token-endpoint'

export interface Claims {
  sub: string
  scope: string
  /** In seconds, on the server's clock. */
  iat: number
  exp: number
}

/** Reads an access token that came straight from the token endpoint, so its signature is not checked. */
export function claimsOf(token: string): Claims {
  const binary = atob((token.split('.')[1] ?? '').replaceAll('-', '+').replaceAll('_', '/'))
  return JSON.parse(new TextDecoder().decode(Uint8Array.from(binary, (byte) => byte.charCodeAt(0)))) as Claims
}

export function userOf({ tokens }: Login): User {
  const claims = claimsOf(tokens.access_token)
  return {
    id: claims.sub,
    scopes: claims.scope.split(' ').filter(Boolean),
    claims: Object.fromEntries(Object.entries(claims).filter(([name]) => !RESERVED_CLAIMS.includes(name))),
  }
}
