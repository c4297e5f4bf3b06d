/** The request that a redirect leads to, as the Fetch standard would make it. */
export async function retarget(request: Request, url: string, method: string): Promise<Request> {
  const { cache, credentials, integrity, keepalive, mode, redirect, referrerPolicy, signal } = request
  const headers = new Headers(request.headers)
  const keepsBody = method !== 'GET' && method !== 'HEAD'
  if (!keepsBody)
    for (const name of ['Encoding', 'Language', 'Location', 'Type']) headers.delete(`Content-${name}`)
  if (new URL(url).origin !== new URL(request.url).origin) headers.delete('Authorization')
  const body = keepsBody ? await request.clone().blob() : null
  return new Request(url, {
    method,
    headers,
    body,
    cache,
    credentials,
    integrity,
    keepalive,
    mode,
    redirect,
    referrerPolicy,
    signal,
  })
}

export function follow(request: Request, status: number, response: Response): Promise<Request> {
  const { method } = request
  const becomesGet = status === 303 ? method !== 'HEAD' : status < 303 && method === 'POST'
  return retarget(
    request,
    new URL(response.headers.get('Location') ?? '', response.url).href,
    becomesGet ? 'GET' : method,
  )
}
