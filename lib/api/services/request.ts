// Takes out of a request all that would let a service call the API as its user (P14).
import { type IncomingHttpHeaders, IncomingMessage } from 'node:http'
import { Socket } from 'node:net'
import { TICKET_PARAMETER } from '../../protocol'
import type { Admission } from '../admissions'
import { KEY_HEADERS } from '../credential-kind'

/** A request, with what Express adds unless it is a WebSocket's. */
type Incoming = IncomingMessage & { originalUrl?: string; query?: unknown }

// The cookies are among them because the session's cookie can start a new login.
const CREDENTIALS = ['authorization', 'cookie', 'dpop', 'rolling-attempt']
const FALLBACK_CREDENTIALS = [...CREDENTIALS, ...KEY_HEADERS]

/** Every token and ticket is longer than this, and most headers are not. */
const SHORT_HEADER = 128
const LOWER_CASE_BIT = 0x20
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

// Node keeps two things that we need under symbols of its own. Setting `headersDistinct` brings out the second.
const sample = Object.assign(new IncomingMessage(new Socket()), { headersDistinct: null })
const [HEADER_COUNT, DISTINCT] = ['kHeadersCount', 'kHeadersDistinct'].map((name) =>
  Object.getOwnPropertySymbols(sample).find(({ description }) => description === name),
)

/**
 * Node makes `headersDistinct` once, from as many of `rawHeaders` as it counted when the request arrived.
 * So that count must follow the list, and any that was made before must be forgotten.
 */
function recountHeaders(req: Incoming): void {
  const internals = req as unknown as Record<symbol | 'headersDistinct', unknown>
  if (HEADER_COUNT) internals[HEADER_COUNT] = req.rawHeaders.length
  if (!DISTINCT || internals[DISTINCT]) internals.headersDistinct = null
}

/** A proxy in front of us may have copied the URL or the token into a header, such as X-Original-URI. */
const holdsCopy = (value: string, admission: Admission): boolean =>
  value.length > SHORT_HEADER &&
  (value.includes(TICKET) || (admission.by === 'token' && value.includes(admission.token)))

/** The length and the first letter settle it for most headers, which saves a copy of each name in lower case. */
function isAmong(names: string[], name: string): boolean {
  for (const each of names) {
    const isLike = each.length === name.length && each.charCodeAt(0) === (name.charCodeAt(0) | LOWER_CASE_BIT)
    if (isLike && each === name.toLowerCase()) return true
  }
  return false
}

/** Takes the caller's secrets out of `rawHeaders`. Returns the names that must go from `headers`. */
function dropRawSecrets(rawHeaders: string[], admission: Admission): string[] {
  let secrets = admission.by === 'fallback' ? FALLBACK_CREDENTIALS : CREDENTIALS
  let kept = 0
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at] ?? ''
    const value = rawHeaders[at + 1] ?? ''
    if (isAmong(secrets, name)) continue
    if (holdsCopy(value, admission)) {
      secrets = [...secrets, name.toLowerCase()]
    } else {
      rawHeaders[kept++] = name
      rawHeaders[kept++] = value
    }
  }
  while (rawHeaders.length > kept) rawHeaders.pop()
  return secrets
}

/** A copy, since deleting costs far more. The original is left with blanks, in case some code still holds it. */
function without(names: string[], headers: IncomingHttpHeaders): IncomingHttpHeaders {
  const kept: IncomingHttpHeaders = {}
  for (const name in headers) {
    if (names.some((each) => each === name)) headers[name] = ''
    else kept[name] = headers[name]
  }
  return kept
}

/** Puts `authorization`, or nothing, in the place of the caller's credentials, in each form that a proxy may read. */
export function replaceCredentials(
  req: Incoming,
  admission: Admission,
  authorization: string | undefined,
): void {
  const { headers, rawHeaders } = req
  const kept = (req.headers = without(dropRawSecrets(rawHeaders, admission), headers))
  if (authorization) {
    kept.authorization = headers.authorization = authorization
    rawHeaders.push('Authorization', authorization)
  }
  recountHeaders(req)
  dropTickets(req)
}
