import type { FetchOptions } from '../client'
import { canUpload, upload } from './upload'

/** A request, with what a Request cannot hold. */
export interface Call extends Pick<FetchOptions, 'onUploadProgress'> {
  request: Request
  /** The body as it was given, if it may hold files. WebKit cannot read those back out of a Request. */
  files?: Blob | FormData
}

export function callOf(input: RequestInfo | URL, init?: FetchOptions): Call {
  const { body, onUploadProgress } = init ?? {}
  let files: Call['files'] = body instanceof Blob ? body : undefined
  if (body instanceof FormData) {
    // A copy, since the caller may go on to change its own.
    files = new FormData()
    for (const [name, value] of body) files.append(name, value)
  }
  return { request: new Request(input, init), files, onUploadProgress }
}

/** The headers and the body with which to send a call by other means, or to another URL. */
export async function contentOf({
  request,
  files,
}: Call): Promise<{ headers: Headers; body: Blob | FormData }> {
  const headers = new Headers(request.headers)
  // The browser picks a new boundary, and writes the header to match.
  if (files instanceof FormData) headers.delete('Content-Type')
  return { headers, body: files ?? (await request.clone().blob()) }
}

/** Firefox drops `keepalive` from a copy, and to name it again resets the referrer. */
export function copyOf(request: Request): Request {
  const { keepalive, referrer, referrerPolicy } = request
  return keepalive ? new Request(request.clone(), { keepalive, referrer, referrerPolicy }) : request.clone()
}

/** Sends a call once, just as it is. */
export async function send(call: Call): Promise<Response> {
  const { request, onUploadProgress } = call
  const content = onUploadProgress && canUpload(request) && (await contentOf(call).catch(() => undefined))
  return content ? upload(request, content, onUploadProgress) : fetch(request)
}
