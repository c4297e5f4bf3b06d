import { outcomeUnknown } from '../errors'
import { TRANSPORT } from '../support/intercept-links'
import { type Call, contentOf } from './call'

/** The call that a redirect leads to, as the Fetch standard would make it. */
export async function retarget(call: Call, url: string, method: string): Promise<Call> {
  const { request } = call
  const { cache, credentials, integrity, keepalive, mode, redirect, referrerPolicy, signal } = request
  const keepsBody = method !== 'GET' && method !== 'HEAD'
  const [headers, body] = keepsBody
    ? await contentOf(call).catch((error: unknown) => {
        // Whatever sent the redirect has run.
        throw outcomeUnknown(undefined, error)
      })
    : [new Headers(request.headers)]
  if (method !== request.method)
    for (const name of ['Encoding', 'Language', 'Location', 'Type']) headers.delete(`Content-${name}`)
  if (new URL(url).origin !== new URL(request.url).origin) headers.delete('Authorization')
  const kept = { cache, credentials, integrity, keepalive, mode, redirect, referrerPolicy, signal }
  const next = new Request(url, { method, headers, body, ...kept })
  return { ...(keepsBody && call), [TRANSPORT]: call[TRANSPORT], request: next }
}

export function follow(call: Call, status: number, response: Response): Promise<Call> {
  const { method } = call.request
  const becomesGet = status === 303 ? method !== 'HEAD' : status < 303 && method === 'POST'
  return retarget(
    call,
    new URL(response.headers.get('Location') ?? '', response.url).href,
    becomesGet ? 'GET' : method,
  )
}
