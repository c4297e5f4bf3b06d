// Hands a person to the application's sign-in, and takes them back at `resumeUrl`.
import { setTimeout as sleep } from 'node:timers/promises'
import type { Request, Response } from 'express'
import { warnOnce } from '../../common/warnings'
import { appAt, wayBack } from '../clients/way-back'
import type { Server } from '../context'
import { creditFinishedLogin } from '../quotas/finished-login'
import type { AuthorizationRequest } from '../requests/authorization-request'
import { sendError } from '../requests/replies'
import { isFresh, msUntilDistinct } from '../users/freshness'
import { appOf, sessionOf } from '../users/session'
import { continueAsUser } from './consent'
import { findPending, notPending, suspend } from './pending'

// Long enough to see that the page is not the app.
const FORWARD_AFTER_SECONDS = 2

async function callLoginHook(
  server: Server,
  req: Request,
  res: Response,
  request: AuthorizationRequest,
  resumeUrl: string,
): Promise<void> {
  if (!server.login) return sendLoginRequired(server, res, request)
  await server.login(req, res, { resumeUrl, ...appOf(request), ...request.hints })
}

/** Whether the person can be sent to a login page. If not, the app gets `login_required`. */
export const allowsLoginPage = ({ login }: Server, { prompt }: AuthorizationRequest): boolean =>
  login !== undefined && prompt !== 'none'

function sendLoginRequired(server: Server, res: Response, request: AuthorizationRequest): void {
  if (request.prompt !== 'none') {
    const fix = 'Give authorizationServer a login hook, or show your own form and then call client.renew().'
    warnOnce(server, 'NO_LOGIN_HOOK', `an app asked for a login page, and got login_required. ${fix}`)
  }
  sendError(res, server.issuer, request, 'login_required', 'The user has to sign in.')
}

export async function startSignIn(
  server: Server,
  req: Request,
  res: Response,
  request: AuthorizationRequest,
): Promise<void> {
  if (!allowsLoginPage(server, request)) return sendLoginRequired(server, res, request)
  const waitMs = request.freshness ? msUntilDistinct(request.freshness) : 0
  if (waitMs > 0) await sleep(waitMs)
  await callLoginHook(server, req, res, request, await suspend(server, res, 'resume', { request }))
}

export async function resumeSignIn(server: Server, req: Request, res: Response, id: string): Promise<void> {
  const pending = await findPending(server, req, res, 'resume', id)
  if (!pending) {
    const backUrl = wayBack(server, req)
    // Without a session the browser may be refusing cookies, and an app that calls login() by itself would loop.
    if (backUrl && (await sessionOf(server, req, appAt(server, backUrl))))
      res.setHeader('Refresh', `${FORWARD_AFTER_SECONDS}; url=${backUrl}`)
    throw notPending()
  }

  const { request } = pending
  const session = await sessionOf(server, req, request)
  const isDone = session !== undefined && isFresh(session, request.freshness)
  // A stale session gets one more try. A login page that waves signed-in users through would take any number.
  if (!session || (!isDone && (await pending.takeSecondTry())))
    return callLoginHook(server, req, res, request, pending.url)

  await pending.finish()
  if (!isDone)
    return sendError(res, server.issuer, request, 'login_required', 'The user did not sign in again.')
  await creditFinishedLogin(server, req, res, { oneTimeId: request.oneTimeId, userId: session.userId })
  await continueAsUser(server, req, res, request, session)
}
