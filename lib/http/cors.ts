import cors from 'cors'
import type { Request, Response } from 'express'
import {
  ATTEMPT_HEADER,
  CHALLENGE_HEADER,
  DPOP_NONCE_HEADER,
  REDIRECT_HEADER,
  TOKEN_HEADER,
} from '../protocol'

const PREFLIGHT_CACHE_SECONDS = 600

const EXPOSED_HEADERS = [
  TOKEN_HEADER,
  ATTEMPT_HEADER,
  REDIRECT_HEADER,
  CHALLENGE_HEADER,
  DPOP_NONCE_HEADER,
  'Location',
  'RateLimit',
  'RateLimit-Policy',
  'Retry-After',
  'WWW-Authenticate',
].join(', ')

export const isPreflight = (req: Request): boolean =>
  req.method === 'OPTIONS' && req.headers['access-control-request-method'] !== undefined

/** Adds to whatever the application exposes. */
export function exposeOurHeaders(res: Response): void {
  const theirs = res.getHeader('Access-Control-Expose-Headers')
  res.setHeader(
    'Access-Control-Expose-Headers',
    theirs ? `${String(theirs)}, ${EXPOSED_HEADERS}` : EXPOSED_HEADERS,
  )
}

/** Sets the CORS headers for these origins. Ending a preflight is left to the caller. */
export function corsHeaders(origins: readonly (string | RegExp)[]): (req: Request, res: Response) => void {
  const middleware = cors({ origin: [...origins], maxAge: PREFLIGHT_CACHE_SECONDS, preflightContinue: true })
  return (req, res) => {
    // With fixed options, cors() is synchronous and cannot fail.
    if (req.headers.origin !== undefined) middleware(req, res, () => undefined)
  }
}
