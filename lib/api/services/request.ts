// Takes out of a request all that would let a service call the API as its user (P14).
import type { IncomingMessage } from 'node:http'
import { ATTEMPT_HEADER, DPOP_HEADER, TICKET_PARAMETER } from '../../protocol'
import type { Admission } from '../admissions'
import { KEY_HEADERS } from '../credential-kind'

/** A request, with what Express adds unless it is a WebSocket's. */
type Incoming = IncomingMessage & { originalUrl?: string; query?: unknown }

// The cookies are among them because the session's cookie can start a new login.
const CREDENTIALS = new Set([
  'authorization',
  'cookie',
  DPOP_HEADER.toLowerCase(),
  ATTEMPT_HEADER.toLowerCase(),
])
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

/** Node's own getter expects `rawHeaders` to be as long as when the request arrived. */
const HEADERS_DISTINCT: PropertyDescriptor = {
  configurable: true,
  get(this: IncomingMessage) {
    const distinct = Object.create(null) as Record<string, string[]>
    this.rawHeaders.forEach((name, at, raw) => {
      if (at % 2 === 0) (distinct[name.toLowerCase()] ??= []).push(raw[at + 1] ?? '')
    })
    return distinct
  },
}

/** Puts `authorization`, or nothing, in the place of the caller's credentials, in each form that a proxy may read. */
export function replaceCredentials(
  req: Incoming,
  admission: Admission,
  authorization: string | undefined,
): void {
  const spent = admission.by === 'token' ? admission.token : undefined

  function isWithheld(name: string, value: unknown): boolean {
    if (CREDENTIALS.has(name) || (admission.by === 'fallback' && KEY_HEADERS.includes(name))) return true
    // A proxy in front of us may have copied the URL or the token, as into X-Original-URI.
    return (
      typeof value === 'string' && (value.includes(TICKET) || (spent !== undefined && value.includes(spent)))
    )
  }

  const { headers, rawHeaders } = req
  for (const name of Object.keys(headers))
    if (isWithheld(name, headers[name])) Reflect.deleteProperty(headers, name)
  const raw: string[] = []
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at] ?? ''
    const value = rawHeaders[at + 1] ?? ''
    if (!isWithheld(name.toLowerCase(), value)) raw.push(name, value)
  }
  if (authorization) {
    headers.authorization = authorization
    raw.push('Authorization', authorization)
  }
  req.rawHeaders = raw
  Object.defineProperty(req, 'headersDistinct', HEADERS_DISTINCT)
  dropTickets(req)
}
