import { outcomeUnknown } from '../errors'
import { type Call, contentOf } from './call'

/** The call that a redirect leads to, as the Fetch standard would make it. */
export async function retarget(call: Call, url: string, method: string): Promise<Call> {
  const { request } = call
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
  // A Request's members are getters of its class, which `...` would miss.
  const kept: Record<string, unknown> = {}
  for (const name in request) kept[name] = Reflect.get(request, name)
  return {
    ...call,
    onUploadProgress: keepsBody ? call.onUploadProgress : undefined,
    request: new Request(url, { ...kept, method, headers, body }),
  }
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
