import type { FetchOptions } from '../client'
import { LINK, type LinkedOptions } from '../support/intercept-links'
import { sendOwn } from '../support/network'
import { ignore } from '../support/waiting'
import { canUpload, upload } from './upload'

/** A request, with what a Request cannot hold. @internal */
export interface Call extends LinkedOptions, Pick<FetchOptions, 'onUploadProgress' | 'body'> {
  request: Request
}

export const callOf = (input: RequestInfo | URL, init?: FetchOptions): Call => ({
  ...init,
  // Firefox drops a Request's `keepalive` unless it is named again.
  request: new Request(input, (input as Request).keepalive ? { keepalive: true, ...init } : init),
})

/** The headers and the body with which to send a call by other means, or to another URL. */
export async function contentOf({ request, body }: Call): Promise<[Headers, Blob | FormData]> {
  const headers = new Headers(request.headers)
  try {
    return [headers, await request.clone().blob()]
  } catch (error) {
    // WebKit cannot read a form with a file back out of a Request. The form gets a new boundary, and a header to match.
    if (!(body instanceof FormData)) throw error
    headers.delete('Content-Type')
    return [headers, body]
  }
}

/** Sends a call once, just as it is. */
export async function send(call: Call): Promise<Response> {
  const { request, onUploadProgress, [LINK]: transport } = call
  if (transport) return transport(request)
  const content = onUploadProgress && canUpload(request) && (await contentOf(call).catch(ignore))
  return content ? upload(request, content, onUploadProgress) : sendOwn(request)
}
