import type { Request, Response } from 'express'
import { addressOf } from '../../addresses/request-address'
import { quotaEvent, quotaRefusal, setQuotaHeaders } from '../../http/quota-headers'
import { badRequest, Refused } from '../../http/refusal'
import type { OneTimeId } from '../../tokens/client-id'
import { requireOriginOf } from '../clients/app-origins'
import { resolveRedirectUri } from '../clients/redirect-uris'
import type { Client } from '../clients/registration'
import type { Server } from '../context'
import { continueAsUser } from '../interaction/consent'
import { FAILED, insteadOfExpressErrorPage } from '../interaction/error-page'
import { allowsLoginPage, startSignIn } from '../interaction/sign-in'
import { knownBrowser } from '../quotas/known-browser'
import { loginCharges, type Visitor } from '../quotas/login-quota'
import { type AuthorizationRequest, checkRequest } from '../requests/authorization-request'
import { formOf, type Parameters, queryOf } from '../requests/parameters'
import { type ReplyAddress, sendError } from '../requests/replies'
import { promptsOf } from '../requests/sign-in-hints'
import { freshnessFor, isEnough } from '../users/freshness'
import { sessionOf } from '../users/session'

interface Caller {
  id: OneTimeId
  client: Client
  reply: ReplyAddress
}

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
    responseMode: query.optional('response_mode') === 'fragment' ? 'fragment' : undefined,
  }
}

/** Until the id and the redirect URI have both passed, nothing is redirected. */
function callerOf(server: Server, req: Request, query: Parameters): Caller {
  const { id, client } = identifyClient(server, req, query)
  return { id, client, reply: replyAddressOf(query, client) }
}

/** Spends the id and charges the quota in one step. Returns why the id is of no use, if it is not. */
async function spendId(
  server: Server,
  res: Response,
  { id, client }: Caller,
  userId: string | undefined,
  visitor: Visitor,
): Promise<'spent' | 'expired' | 'void' | undefined> {
  if (server.gate.voids(id)) return 'void'
  const { parent, nonce, issuedAt, expiresAt } = id
  const charges = loginCharges(client, id, userId, visitor)
  const result = await server.store.spendClientId(parent, { nonce, issuedAt, expiresAt, charges })
  if (result.outcome === 'spent' || result.outcome === 'expired') return result.outcome

  setQuotaHeaders(res, charges, result.usages)
  if (result.outcome === 'admitted') return undefined
  const refusal = quotaRefusal(charges, result.usages)
  server.onEvent(quotaEvent(refusal, { clientId: parent, userId, address: id.address.caller }))
  throw new Refused(refusal)
}

/** A request that cannot be granted is answered here, and then nothing is returned. */
function requestOf(
  server: Server,
  res: Response,
  query: Parameters,
  { client, reply }: Caller,
): AuthorizationRequest | undefined {
  try {
    const request = checkRequest(query, client, reply)
    if (reply.responseMode !== 'json') return request
    if (reply.isImplicit) throw badRequest('unsupported_response_type', 'response_type must be code.')
    if (request.prompt === 'consent') throw badRequest('consent_required', 'prompt=consent needs a page.')
    return { ...request, prompt: 'none' }
  } catch (error) {
    if (!(error instanceof Refused)) throw error
    sendError(res, server.issuer, reply, error.refusal.error, error.refusal.description)
    return undefined
  }
}

/** Spends the id, and then grants the request or involves the person. */
async function answer(
  server: Server,
  req: Request,
  res: Response,
  query: Parameters,
  caller: Caller,
): Promise<void> {
  const { id, reply } = caller
  const checked = requestOf(server, res, query, caller)
  if (!checked) return
  const refuse = (error: string, why: string): void => sendError(res, server.issuer, reply, error, why)

  const session = await sessionOf(server, req, checked)
  if (!session && reply.responseMode === 'json' && req.headers['sec-fetch-site'] === 'cross-site')
    return refuse('interaction_required', 'The browser may have withheld its cookies. Use a redirect.')

  const isSilent = !allowsLoginPage(server, checked)
  const visitor = session ? {} : { browser: knownBrowser(server, req), isSilent }
  const reason = await spendId(server, res, caller, session?.userId, visitor)
  if (reason) {
    server.onEvent({ type: 'id_refused', reason, clientId: id.parent, address: addressOf(req).caller })
    return refuse('unauthorized_client', `This client_id is ${reason}. Get another.`)
  }

  const { hints = {} } = checked
  const request = { ...checked, freshness: freshnessFor(session, hints) }
  if (session && isEnough(session, hints)) await continueAsUser(server, req, res, request, session)
  else await startSignIn(server, req, res, request)
}

/** RFC 6749 sections 4.1.1 and 4.2.1 */
export async function authorize(server: Server, req: Request, res: Response): Promise<void> {
  const query = queryOf(req)
  const caller = callerOf(server, req, query)
  try {
    await answer(server, req, res, query, caller)
  } catch (error) {
    // The app asked that no page be shown, so it gets the failure itself (RFC 6749 section 4.1.2.1).
    if (promptsOf(query).includes('none'))
      insteadOfExpressErrorPage(res, () =>
        sendError(res, server.issuer, caller.reply, 'server_error', FAILED),
      )
    throw error
  }
}

/** The same with `prompt=none`, for a page that fetches its code and so need not leave. */
export async function authorizeInPlace(server: Server, req: Request, res: Response): Promise<void> {
  const form = await formOf(req, res)
  const caller = callerOf(server, req, form)
  requireOriginOf(caller.reply.redirectUri, req, res)
  await answer(server, req, res, form, { ...caller, reply: { ...caller.reply, responseMode: 'json' } })
}
