// `fetch` cannot report how much of a body has gone out, so such a call is made with XMLHttpRequest.

const WITHOUT_BODY = [204, 205, 304]

/** XMLHttpRequest cannot do all that a Request may ask for. What was asked for counts for more than progress. */
export const canUpload = ({
  method,
  redirect,
  keepalive,
  integrity,
  mode,
  credentials,
  url,
}: Request): boolean =>
  !['GET', 'HEAD'].includes(method) &&
  redirect === 'follow' &&
  mode === 'cors' &&
  !keepalive &&
  !integrity &&
  !(credentials === 'omit' && url.startsWith(`${location.origin}/`))

function responseOf(xhr: XMLHttpRequest, request: Request, body: ReadableStream): Response {
  const { status, statusText, responseURL } = xhr
  const headers = [...xhr.getAllResponseHeaders().matchAll(/(.+?): (.*)/g)].map(
    (line) => line.slice(1) as [string, string],
  )
  const response = new Response(WITHOUT_BODY.includes(status) ? null : body, { status, statusText, headers })
  return Object.defineProperties(response, {
    url: { value: responseURL },
    redirected: { value: responseURL !== request.url.split('#')[0], configurable: true },
  })
}

/** Settles as `fetch` does: once the headers have come, with the signal's reason, or with a TypeError. */
export const upload = (
  request: Request,
  { headers, body }: { headers: Headers; body: Blob | FormData },
  onProgress: (progress: ProgressEvent) => void,
): Promise<Response> =>
  new Promise((resolve, reject) => {
    const { signal } = request
    signal.throwIfAborted()
    const xhr = new XMLHttpRequest()
    const abort = (): void => xhr.abort()
    const answer = new ReadableStream({
      cancel: abort,
      start(stream) {
        xhr.onloadend = () => {
          signal.removeEventListener('abort', abort)
          if (xhr.status) {
            stream.enqueue(new Uint8Array(xhr.response as ArrayBuffer))
            return stream.close()
          }
          const error = (signal.aborted ? signal.reason : new TypeError('Failed to fetch')) as Error
          stream.error(error)
          reject(error)
        }
      },
    })
    xhr.onreadystatechange = () => {
      if (xhr.readyState !== xhr.HEADERS_RECEIVED) return
      try {
        resolve(responseOf(xhr, request, answer))
      } catch {
        // No Response can have this status.
        abort()
      }
    }
    xhr.upload.onprogress = onProgress
    xhr.open(request.method, request.url)
    xhr.responseType = 'arraybuffer'
    xhr.withCredentials = request.credentials === 'include'
    for (const [name, value] of headers) xhr.setRequestHeader(name, value)
    signal.addEventListener('abort', abort)
    xhr.send(body)
  })
