// Takes out of a request all that would let a service call the API as its user (P14).
import { IncomingMessage } from 'node:http'
import { Socket } from 'node:net'
import { ATTEMPT_HEADER, DPOP_HEADER, TICKET_PARAMETER } from '../../protocol'
import type { Admission } from '../admissions'
import { KEY_HEADERS } from '../credential-kind'

/** A request, with what Express adds unless it is a WebSocket's. */
type Incoming = IncomingMessage & { originalUrl?: string; query?: unknown }

// The cookies are among them because the session's cookie can start a new login.
const CREDENTIALS = ['authorization', 'cookie', DPOP_HEADER.toLowerCase(), ATTEMPT_HEADER.toLowerCase()]
const FALLBACK_CREDENTIALS = [...CREDENTIALS, ...KEY_HEADERS]

/** Every token and ticket is longer than this, and most headers are not. */
const SHORT_HEADER = 128
const TICKET = `${TICKET_PARAMETER}=`

function withoutTickets(url: string): string {
  const start = url.indexOf('?') + 1
  if (start === 0) return url
  const kept = url
    .slice(start)
    .split('&')
    .filter((parameter) => !parameter.startsWith(TICKET))
  return kept.length > 0 ? url.slice(0, start) + kept.join('&') : url.slice(0, start - 1)
}

/** A guard takes out the ticket that it spends. One that it had no use for is still there, and still live. */
function dropTickets(req: Incoming): void {
  if (!req.url?.includes(TICKET)) return
  req.url = withoutTickets(req.url)
  req.originalUrl &&= withoutTickets(req.originalUrl)
  // Express 5 parses `url` at each reading. Express 4 has parsed it already.
  if (Object.hasOwn(req, 'query')) Reflect.deleteProperty(Object(req.query) as object, TICKET_PARAMETER)
}

/**
 * Node makes `headersDistinct` from as many of `rawHeaders` as it counted when the request arrived, so that count
 * must follow the list. Giving the request a getter of our own would cost as much as the rest of `forward`.
 */
const HEADER_COUNT = Object.getOwnPropertySymbols(new IncomingMessage(new Socket())).find(
  ({ description }) => description === 'kHeadersCount',
)

function recountHeaders(req: Incoming, count: number): void {
  if (HEADER_COUNT) (req as unknown as Record<symbol, number>)[HEADER_COUNT] = count
  // Forgets any that was made before.
  ;(req as { headersDistinct: unknown }).headersDistinct = null
}

/** A proxy in front of us may have copied the URL or the token into a header, such as X-Original-URI. */
const holdsCopy = (value: string, admission: Admission): boolean =>
  value.length > SHORT_HEADER &&
  (value.includes(TICKET) || (admission.by === 'token' && value.includes(admission.token)))

/** The lengths settle it for most headers, which saves a copy of each name in lower case. */
function isAmong(names: string[], name: string): boolean {
  for (const each of names) if (each.length === name.length && each === name.toLowerCase()) return true
  return false
}

/** Puts `authorization`, or nothing, in the place of the caller's credentials, in each form that a proxy may read. */
export function replaceCredentials(
  req: Incoming,
  admission: Admission,
  authorization: string | undefined,
): void {
  const credentials = admission.by === 'fallback' ? FALLBACK_CREDENTIALS : CREDENTIALS
  const { headers, rawHeaders } = req
  for (const name of credentials) if (name in headers) Reflect.deleteProperty(headers, name)

  let kept = 0
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at] ?? ''
    const value = rawHeaders[at + 1] ?? ''
    if (isAmong(credentials, name)) continue
    if (holdsCopy(value, admission)) {
      Reflect.deleteProperty(headers, name.toLowerCase())
    } else {
      rawHeaders[kept++] = name
      rawHeaders[kept++] = value
    }
  }
  rawHeaders.length = kept
  if (authorization) {
    headers.authorization = authorization
    rawHeaders.push('Authorization', authorization)
  }
  recountHeaders(req, rawHeaders.length)
  dropTickets(req)
}
