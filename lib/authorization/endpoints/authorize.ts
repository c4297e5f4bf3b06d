import type { Request, Response } from 'express'
import { addressOf } from '../../addresses/request-address'
import { quotaRefusal, setQuotaHeaders } from '../../http/quota-headers'
import { badRequest, Refused } from '../../http/refusal'
import type { OneTimeId } from '../../tokens/client-id'
import {
  type AuthorizationRequest,
  checkRequest,
  type ReplyAddress,
  sendError,
} from '../requests/authorization-request'
import type { Client } from '../clients/registration'
import { continueAsUser, sendToLogin } from '../interaction/steps'
import { loginCharges } from '../quotas/login-quota'
import { type Parameters, queryOf } from '../requests/parameters'
import { resolveRedirectUri } from '../clients/redirect-uris'
import type { Server } from '../context'

function identifyClient(server: Server, req: Request, query: Parameters): { id: OneTimeId; client: Client } {
  const id = server.clientIds.read(query.required('client_id'))
  const client = id && server.clients.get(id.parent)
  if (id && client) return { id: { ...id, isAllowed: id.isAllowed || server.allow(id.address) }, client }
  server.onEvent({ type: 'id_refused', reason: 'forged', address: addressOf(req).caller })
  throw badRequest('invalid_client', 'client_id must be a one-time id from a page of a registered app.')
}

function replyAddressOf(query: Parameters, client: Client): ReplyAddress {
  const redirectUri = resolveRedirectUri(client.redirectUris, query.optional('redirect_uri'))
  if (!redirectUri) throw badRequest('invalid_request', 'redirect_uri is not registered for this app.')
  return {
    redirectUri,
    state: query.optional('state'),
    isImplicit: query.optional('response_type') === 'token',
  }
}

/** Spends the id and charges the quota in one step. Returns why the id is of no use, if it is not. */
async function spendId(
  server: Server,
  res: Response,
  { id, client, userId }: { id: OneTimeId; client: Client; userId: string | undefined },
): Promise<'spent' | 'expired' | 'void' | undefined> {
  if (server.gate.voids(id)) return 'void'
  const { parent, nonce, issuedAt, expiresAt } = id
  const charges = loginCharges(client, id, userId)
  const result = await server.store.spendClientId(parent, { nonce, issuedAt, expiresAt, charges })
  if (result.outcome === 'spent' || result.outcome === 'expired') return result.outcome

  setQuotaHeaders(res, charges, result.usages)
  if (result.outcome === 'admitted') return undefined
  const refusal = quotaRefusal(charges, result.usages)
  server.onEvent({
    type: 'quota_refused',
    quota: refusal.quota,
    clientId: parent,
    userId,
    address: id.address.caller,
  })
  throw new Refused(refusal)
}

/** RFC 6749 sections 4.1.1 and 4.2.1 */
export async function authorize(server: Server, req: Request, res: Response): Promise<void> {
  const query = queryOf(req)
  // Until both of these pass, nothing is redirected.
  const { id, client } = identifyClient(server, req, query)
  const reply = replyAddressOf(query, client)

  let request: AuthorizationRequest
  try {
    request = checkRequest(query, client, reply)
  } catch (error) {
    if (!(error instanceof Refused)) throw error
    return sendError(res, server.issuer, reply, error.refusal.error, error.refusal.description)
  }

  const userId = await server.signedInUser(req)
  const reason = await spendId(server, res, { id, client, userId })
  if (reason) {
    server.onEvent({ type: 'id_refused', reason, clientId: id.parent, address: addressOf(req).caller })
    return sendError(
      res,
      server.issuer,
      reply,
      'unauthorized_client',
      `This client_id is ${reason}. Get another.`,
    )
  }

  if (userId === undefined) await sendToLogin(server, req, res, request)
  else await continueAsUser(server, req, res, request, userId)
}
