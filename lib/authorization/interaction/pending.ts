import { parseCookie } from 'cookie'
import type { CookieOptions, Request, Response } from 'express'
import { fingerprint, randomText } from '../../common/crypto'
import { badRequest, type Refused } from '../../http/refusal'
import { AUTHORIZE_PATH, endpointUrl } from '../../protocol'
import type { AuthorizationRequest } from '../requests/authorization-request'
import type { Server } from '../context'

export type Step = 'resume' | 'consent'

/** An authorization that waits for a person. */
export interface Pending {
  request: AuthorizationRequest
  /** Whom the consent page was shown to, and the token in its form. */
  consent?: { userId: string; csrfToken: string }
}

export interface Found extends Pending {
  url: string
  /** Succeeds once, whoever else is trying. */
  finish(): Promise<void>
}

export const stepPath = (step: Step): string => `${AUTHORIZE_PATH}/${step}/`

export const notPending = (): Refused =>
  badRequest(
    'invalid_request',
    'This sign-in is finished, has expired or began in another browser. Go back to the app and sign in again.',
  )

/**
 * Each authorization has a cookie of its own, sent to its own URL alone, so tabs never disturb each other.
 * The URL holds the cookie's hash, so the URL is no use to another browser.
 */
function placeOf(
  server: Server,
  step: Step,
  id: string,
): { url: string; cookie: string; options: CookieOptions } {
  const url = endpointUrl(server.issuer, stepPath(step) + id)
  const secure = url.startsWith('https:')
  return {
    url,
    cookie: `${secure ? '__Secure-' : ''}spa-guard.${id}`,
    options: { path: new URL(url).pathname, httpOnly: true, sameSite: 'lax', secure },
  }
}

const idOf = (step: Step, browserSecret: string): string => fingerprint(`${step} ${browserSecret}`)

/** Returns the URL at which this browser may go on. */
export async function suspend(server: Server, res: Response, step: Step, pending: Pending): Promise<string> {
  const { clientId } = pending.request
  const { pendingMs } = server.lifetimes
  // The parent's id tells us where in the store to look.
  const browserSecret = `${randomText(24)}.${clientId}`
  const id = idOf(step, browserSecret)
  await server.store.putRecord(clientId, 'pending', id, JSON.stringify(pending), pendingMs)

  const { url, cookie, options } = placeOf(server, step, id)
  res.cookie(cookie, browserSecret, { ...options, maxAge: pendingMs })
  return url
}

export async function findPending(
  server: Server,
  req: Request,
  res: Response,
  step: Step,
  id: string,
): Promise<Found> {
  if (!/^[\w-]{22}$/.test(id)) throw notPending()
  const { url, cookie, options } = placeOf(server, step, id)
  const browserSecret = parseCookie(req.headers.cookie ?? '')[cookie] ?? ''
  const clientId = browserSecret.slice(browserSecret.indexOf('.') + 1)
  if (idOf(step, browserSecret) !== id || !server.clients.has(clientId)) throw notPending()

  const json = await server.store.readRecord(clientId, 'pending', id)
  if (json === undefined) throw notPending()
  return {
    ...(JSON.parse(json) as Pending),
    url,
    async finish() {
      if (!(await server.store.takeRecord(clientId, 'pending', id))) throw notPending()
      res.clearCookie(cookie, options)
    },
  }
}
