import type { Response } from 'express'

/** Where an authorization's answer may safely be sent, and how. */
export interface ReplyAddress {
  redirectUri: string
  state?: string
  /** The implicit grant always answers in the fragment. */
  isImplicit: boolean
  /** How a code is sent, if not in the query. `json` answers a page's own fetch. */
  responseMode?: 'fragment' | 'json'
}

/** Gives the app its answer, with `state` and the `iss` of RFC 9207. */
export function sendBack(
  res: Response,
  issuer: string,
  { redirectUri, state, isImplicit, responseMode }: ReplyAddress,
  answer: Record<string, string>,
): void {
  const fields = { ...answer, ...(state !== undefined && { state }), iss: issuer }
  if (responseMode === 'json') return void res.type('json').end(JSON.stringify(fields))
  const inQuery = redirectUri.includes('?') ? '&' : '?'
  const separator = isImplicit || responseMode === 'fragment' ? '#' : inQuery
  // 303, so that a browser never repeats the consent form's POST at the app (RFC 9700 section 4.12).
  res.writeHead(303, { Location: redirectUri + separator + new URLSearchParams(fields).toString() }).end()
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
