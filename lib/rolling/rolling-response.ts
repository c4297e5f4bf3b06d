import type { Request, Response } from 'express'
import onHeaders from 'on-headers'
import { exposeOurHeaders } from '../http/cors'
import { ATTEMPT_HEADER, REDIRECT_HEADER, TOKEN_HEADER } from '../protocol'
import type { Attempt } from '../tokens/attempt'

/** Filled in as the guard learns it, and written when the headers go out. */
export interface RollingHeaders {
  attempt?: Attempt
  successor?: string
}

const REDIRECTS = [301, 302, 303, 307, 308]

// Proxies and CDNs obey each of these ahead of Cache-Control.
const SHARED_CACHE_HEADER = /^(.+-cache-control|surrogate-control|edge-control|x-accel-expires)$/i

function keepFromSharedCaches(res: Response): void {
  const caching = res.getHeader('Cache-Control') ?? 'no-store'
  if (!String(caching).includes('no-store')) res.setHeader('Cache-Control', 'private, no-cache')
  else res.setHeader('Cache-Control', 'no-store')
  for (const name of res.getHeaderNames()) if (SHARED_CACHE_HEADER.test(name)) res.removeHeader(name)
}

function ignoreLaterCaching(res: Response): void {
  for (const method of ['setHeader', 'appendHeader'] as const) {
    const write = res[method].bind(res)
    res[method] = (name: string, value: string) =>
      /^cache-control$/i.test(name) || SHARED_CACHE_HEADER.test(name) ? res : write(name, value)
  }
}

/**
 * A browser that follows a redirect hides the successor and sends the spent token on.
 * A client that asks gets the redirect as a 200 instead, and follows it with a live token.
 */
function handRedirectToClient(res: Response): void {
  res.setHeader(REDIRECT_HEADER, res.statusCode)
  res.setHeader('Cache-Control', 'no-store')
  res.statusCode = 200
}

/** Writes our headers last, so that no handler can lose the successor or let a shared cache keep it. */
export function rollResponse(req: Request, res: Response): RollingHeaders {
  const rolling: RollingHeaders = {}
  // Middleware that hooked the headers before we did will see them after we do.
  const othersWriteLater = Object.hasOwn(res, 'writeHead')
  // Set now as well, or res.sendFile() would take the gap for leave to cache.
  res.setHeader('Cache-Control', 'no-store')

  onHeaders(res, () => {
    const { attempt, successor } = rolling
    if (req.headers.origin !== undefined) exposeOurHeaders(res)
    if (attempt) res.setHeader(ATTEMPT_HEADER, attempt.header)
    if (!successor) return

    res.setHeader(TOKEN_HEADER, successor)
    const isRedirect = REDIRECTS.includes(res.statusCode) && res.hasHeader('Location')
    if (isRedirect && attempt?.followsRedirects) handRedirectToClient(res)
    keepFromSharedCaches(res)
    if (othersWriteLater) ignoreLaterCaching(res)
  })
  return rolling
}
