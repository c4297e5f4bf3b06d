import type { Response } from 'express'
import { fingerprint } from '../../common/crypto'
import type { Server } from '../context'
import type { AuthorizationRequest } from '../requests/authorization-request'
import { sendBack, sendError } from '../requests/replies'
import type { Session } from '../users/session'
import { keepSessionFacts } from '../users/session-records'
import { claimsFor, firstPayload, isActive } from './claims'
import { newFamilyId } from './family-id'
import type { Login } from './sealed-grants'

/** Ends an authorization that succeeded: opens a family, and hands the app its code or its fragment token. */
export async function openLogin(
  server: Server,
  res: Response,
  request: AuthorizationRequest,
  session: Session,
): Promise<void> {
  const { issuer, lifetimes } = server
  const { clientId, scopes, jkt, origin, isImplicit } = request
  const { userId } = session
  const familyId = newFamilyId(request.oneTimeId, await keepSessionFacts(server, clientId, session))
  const login: Login = { familyId, clientId, userId, scopes, jkt, origin }
  if (!(await isActive(server, login, session)))
    return sendError(res, issuer, request, 'access_denied', 'The user is disabled.')

  const claims = isImplicit ? await claimsFor(server, login, session) : {}
  const { now } = await server.store.openFamily(clientId, {
    familyId,
    user: fingerprint(userId),
    idleMs: lifetimes.idleMs,
    lifetimeMs: lifetimes.familyMs,
  })

  if (!isImplicit) {
    const code = server.grants.seal('code', {
      ...login,
      expiresAt: now + lifetimes.codeMs,
      codeChallenge: request.codeChallenge,
      redirectUri: fingerprint(request.redirectUri),
      namedRedirectUri: request.namedRedirectUri,
    })
    return sendBack(res, issuer, request, { code })
  }

  const payload = firstPayload(server, login, claims, {
    number: 0,
    beganAt: now,
    expiresAt: now + lifetimes.fragmentTokenMs,
  })
  sendBack(res, issuer, request, {
    access_token: server.accessTokens.sign(payload, 0, 0),
    token_type: jkt ? 'DPoP' : 'Bearer',
    expires_in: String(payload.exp - payload.iat),
    scope: payload.scope,
  })
}
