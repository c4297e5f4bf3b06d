// The client sends through the page's `fetch`, so that error reporters and tracers see its requests.
// But that function may lead back to the client, as after `window.fetch = client.fetch`.
import { ATTEMPT_HEADER } from '../../protocol'
import { page, LINK } from './intercept-links'

const fetchAtLoad = page[LINK] ?? page.fetch
const sent = new WeakSet<object>()
let urlBeingSent: string | undefined
let leadsBack = false

/** Sends a request just as it is. It is never intercepted. */
export function sendOwn(request: Request): Promise<Response> {
  const send = leadsBack ? fetchAtLoad : (page[LINK] ?? fetch)
  const { keepalive, referrer, referrerPolicy } = request
  sent.add(request)
  urlBeingSent = request.url
  try {
    // Firefox drops `keepalive` unless it is named again, and that resets the referrer.
    return keepalive ? send(request, { keepalive, referrer, referrerPolicy }) : send(request)
  } finally {
    urlBeingSent = undefined
  }
}

/**
 * Says whether `client.fetch` has been handed a request that the client itself sent. If so, the page's `fetch`
 * is avoided from now on. A wrapper on the way may have copied or delayed the request, so there are three tests.
 */
export function hasComeBack(input: RequestInfo | URL, request: Request): boolean {
  const isOwn =
    sent.has(input as object) || request.url === urlBeingSent || request.headers.has(ATTEMPT_HEADER)
  leadsBack ||= isOwn
  return isOwn
}
