import type { Response } from 'express'
import { badRequest } from '../../http/refusal'
import type { Client } from '../clients/registration'
import { type Parameters, scopesOf } from './parameters'

/** Where an answer may safely be sent. */
export interface ReplyAddress {
  redirectUri: string
  state?: string
  isImplicit: boolean
}

/** A request that has passed every check. It is stored as JSON while the user signs in or consents. */
export interface AuthorizationRequest extends ReplyAddress {
  oneTimeId: string
  /** The parent client. */
  clientId: string
  namedRedirectUri: boolean
  scopes: string[]
  codeChallenge: string
  jkt?: string
  prompt?: 'none' | 'consent'
}

const SHA256_BASE64URL = /^[\w-]{43}$/

function checkResponseType(query: Parameters, client: Client): void {
  const type = query.required('response_type')
  if (type !== 'code' && !(type === 'token' && client.implicit)) {
    throw badRequest(
      'unsupported_response_type',
      `response_type must be code${client.implicit ? ' or token' : ''}.`,
    )
  }
}

/** RFC 7636 section 4.4.1 */
function codeChallengeOf(query: Parameters): string {
  const challenge = query.required('code_challenge')
  if (query.optional('code_challenge_method') !== 'S256' || !SHA256_BASE64URL.test(challenge)) {
    throw badRequest('invalid_request', 'code_challenge must be made with code_challenge_method S256.')
  }
  return challenge
}

/** RFC 9449 section 10. A fragment token meets no proof before it is issued, so only this can bind it. */
function keyThumbprintOf(query: Parameters, isRequired: boolean): string | undefined {
  const jkt = isRequired ? query.required('dpop_jkt') : query.optional('dpop_jkt')
  if (jkt === undefined || SHA256_BASE64URL.test(jkt)) return jkt
  throw badRequest('invalid_request', 'dpop_jkt must be a SHA-256 JWK thumbprint.')
}

export function checkRequest(query: Parameters, client: Client, reply: ReplyAddress): AuthorizationRequest {
  query.refuseRepeats()
  checkResponseType(query, client)
  const prompts = query.optional('prompt')?.split(' ')
  return {
    ...reply,
    oneTimeId: query.required('client_id'),
    clientId: client.clientId,
    namedRedirectUri: query.optional('redirect_uri') !== undefined,
    scopes: scopesOf(query, client.scopes),
    codeChallenge: reply.isImplicit ? '' : codeChallengeOf(query),
    jkt: keyThumbprintOf(query, reply.isImplicit && client.requireDpop),
    prompt: (['none', 'consent'] as const).find((prompt) => prompts?.includes(prompt)),
  }
}

/** Sends the browser back to the app, with `state` and the `iss` of RFC 9207. */
export function sendBack(
  res: Response,
  issuer: string,
  reply: ReplyAddress,
  answer: Record<string, string>,
): void {
  const { redirectUri, state, isImplicit } = reply
  const parameters = new URLSearchParams({ ...answer, ...(state !== undefined && { state }), iss: issuer })
  const separator = isImplicit ? '#' : redirectUri.includes('?') ? '&' : '?'
  // 303, so that a browser never repeats the consent form's POST at the app (RFC 9700 section 4.12).
  res.writeHead(303, { Location: redirectUri + separator + parameters.toString() }).end()
}

export function sendError(
  res: Response,
  issuer: string,
  reply: ReplyAddress,
  error: string,
  why: string,
): void {
  sendBack(res, issuer, reply, { error, error_description: why })
}
