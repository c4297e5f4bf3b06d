// `fetch` cannot report how much of a body has gone out, so such a call is made with XMLHttpRequest.
import { ownXhr } from '../support/intercept-links'
import { responseOf } from '../support/xhr'

/** XMLHttpRequest cannot do all that a Request may ask for. What was asked for counts for more than progress. */
export const canUpload = (request: Request): boolean =>
  request.redirect === 'follow' &&
  request.mode === 'cors' &&
  request.credentials !== 'omit' &&
  !request.integrity &&
  !request.keepalive

/** Fails as `fetch` does: with the signal's reason, or with a TypeError. */
export async function upload(
  request: Request,
  [headers, body]: [Headers, Blob | FormData],
  onProgress: (progress: ProgressEvent) => void,
): Promise<Response> {
  const { signal } = request
  signal.throwIfAborted()
  const xhr = ownXhr()
  xhr.open(request.method, request.url)
  xhr.responseType = 'arraybuffer'
  xhr.withCredentials = request.credentials === 'include'
  xhr.upload.onprogress = onProgress
  for (const [name, value] of headers) xhr.setRequestHeader(name, value)
  // The request is our own copy, so this replaces no handler of the caller's.
  signal.onabort = () => xhr.abort()
  xhr.send(body)
  await new Promise((resolve) => (xhr.onloadend = resolve))
  signal.onabort = null

  signal.throwIfAborted()
  if (!xhr.status) throw new TypeError('Failed to fetch')
  return responseOf(xhr, request, xhr.response as ArrayBuffer)
}
