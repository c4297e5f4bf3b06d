import type { ServerResponse } from 'node:http'
import type { Request, Response } from 'express'
import helmet, { type HelmetOptions } from 'helmet'
import { randomText } from '../common/crypto'

const kebabCase = (name: string): string => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)

const nonceSource = (_req: unknown, res: ServerResponse): string =>
  `'nonce-${(res as Response).locals.cspNonce as string}'`

/** Makes a function that sets helmet's headers and returns the CSP nonce, also left in `res.locals.cspNonce`. */
export function securityHeaders(
  connectSrc: string[],
  options: HelmetOptions,
): (req: Request, res: Response) => string {
  const csp = options.contentSecurityPolicy
  const theirs = typeof csp === 'object' ? csp : {}
  const directives = {
    'script-src': ["'self'", nonceSource],
    'connect-src': ["'self'", ...connectSrc],
    // HSTS does this job, and some browsers would upgrade loopback URLs too.
    ...(theirs.useDefaults !== false && { 'upgrade-insecure-requests': null }),
    ...Object.fromEntries(
      Object.entries(theirs.directives ?? {}).map(([name, value]) => [kebabCase(name), value]),
    ),
  }
  const middleware = helmet({ ...options, contentSecurityPolicy: csp !== false && { ...theirs, directives } })

  return (req, res) => {
    const nonce = randomText(16)
    res.locals.cspNonce = nonce
    // helmet is synchronous.
    middleware(req, res, (error) => {
      if (error instanceof Error) throw error
    })
    return nonce
  }
}
