import type { Request, Response } from 'express'
import { splitTarget } from '../http/request-target'
import type { Target } from '../http/same-target'
import { endpointUrl, type TokenType } from '../protocol'
import type { AccessTokens, Verified } from '../tokens/access-token'
import { type CheckProof, type Proof, ProofRefused } from '../tokens/dpop'
import { invalidToken, noCredentials, unauthorized } from './challenge'

export interface Credentials extends Verified {
  scheme: TokenType
  token: string
}

const AUTHORIZATION = /^(?:(bearer)|dpop)(?: +|$)/i

/** Returns a genuine token, sent with the scheme that its binding calls for, or throws. */
export function readCredentials(
  req: Request,
  res: Response,
  tokens: AccessTokens,
  requireDpop: boolean,
): Credentials {
  const header = req.headers.authorization ?? ''
  const match = AUTHORIZATION.exec(header)
  if (!match) throw noCredentials(res, requireDpop)

  const sentAs = match[1] ? 'Bearer' : 'DPoP'
  const token = header.slice(match[0].length)
  const verified = tokens.read(token)
  if (!verified) throw unauthorized(res, requireDpop ? 'DPoP' : sentAs, invalidToken('invalid'))

  const { payload, json } = verified
  const scheme = payload.cnf ? 'DPoP' : 'Bearer'
  if (sentAs !== scheme || (requireDpop && !payload.cnf)) {
    const description = payload.cnf ? 'This token needs a DPoP proof.' : 'This token is not bound to a key.'
    throw unauthorized(res, 'DPoP', { ...invalidToken('invalid'), description })
  }
  return { scheme, token, payload, json }
}

function isFromTrustedProxy(req: Request): boolean {
  const trusts = req.app.get('trust proxy fn') as (address: string | undefined, hop: number) => boolean
  return trusts(req.socket.remoteAddress, 0)
}

/** Express 4's `req.host` drops the port, so this reads the headers as Express 5 does. */
function publicOrigin(req: Request): string {
  const forwarded = isFromTrustedProxy(req) ? req.get('X-Forwarded-Host') : undefined
  const host = forwarded?.split(',')[0]?.trim() ?? req.headers.host ?? ''
  // A host that ended in a path or a '#' could pass one route's proof off as another's.
  return `${req.protocol === 'https' ? 'https' : 'http'}://${/^[\w.:[\]-]+$/.test(host) ? host : 'invalid'}`
}

/** The URL that the browser asked for, without its query. */
export const requestUrl = (req: Request, publicUrl: string | undefined): string =>
  endpointUrl(publicUrl ?? publicOrigin(req), splitTarget(req.originalUrl).path)

/** Where a request arrived. */
export const targetOf = (req: Request, publicUrl: string | undefined): Target => ({
  url: requestUrl(req, publicUrl),
  isProxied: publicUrl !== undefined || isFromTrustedProxy(req),
})

/** Checks that the sender of a bound token holds its key, or throws. */
export async function proveKey(
  req: Request,
  res: Response,
  { token, payload }: Credentials,
  checkProof: CheckProof,
  target: Target,
): Promise<Proof> {
  try {
    return await checkProof(req, res, { ...target, accessToken: token, jkt: payload.cnf?.jkt })
  } catch (error) {
    if (!(error instanceof ProofRefused)) throw error
    const refusal = { status: 401, error: error.code, description: error.message, reason: 'invalid' as const }
    throw unauthorized(res, 'DPoP', refusal)
  }
}
