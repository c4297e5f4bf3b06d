import type { Response } from 'express'
import { fingerprint } from '../../common/crypto'
import { type AuthorizationRequest, sendBack, sendError } from '../requests/authorization-request'
import { appClaims, firstPayload, isActive } from './claims'
import { type Login, newFamilyId } from './sealed-grants'
import type { Server } from '../context'

/** Ends an authorization that succeeded: opens a family, and hands the app its code or its fragment token. */
export async function openLogin(
  server: Server,
  res: Response,
  request: AuthorizationRequest,
  userId: string,
): Promise<void> {
  const { issuer, lifetimes } = server
  const { clientId, scopes, jkt, isImplicit } = request
  const login: Login = { familyId: newFamilyId(request.oneTimeId), clientId, userId, scopes, jkt }
  if (!(await isActive(server, login)))
    return sendError(res, issuer, request, 'access_denied', 'The user is disabled.')

  const claims = isImplicit ? await appClaims(server, login) : {}
  const { now } = await server.store.openFamily(clientId, {
    familyId: login.familyId,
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
