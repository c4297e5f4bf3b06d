import { ClientError } from './errors'
import { discard, type Exchange, exchange, type Session } from './exchange'
import { methodAfter, retarget } from './redirects'

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS']
const MAX_TRIES = 6
const MAX_REDIRECTS = 20

/** Sends a request until it is answered, but never again if it is a write that may have run. */
async function deliver(session: Session, request: Request): Promise<Exchange> {
  const { family } = session
  const isWrite = !SAFE_METHODS.includes(request.method)
  let failure: unknown

  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const lane = await family.acquire(request.signal, isWrite)
    const result = await exchange(session, request, lane).catch((error: unknown) => void (failure = error))
    const reason = result?.reason

    if (reason === 'replayed' || reason === 'revoked') throw family.end(result?.cause ?? 'expiry')
    // All of these are true of the whole generation, so its other lanes need not be tried.
    if (reason && reason !== 'retransmitted') lane.generation.refreshAt = 0
    family.release(lane, isWrite, result?.successor)

    // A token that is still invalid after a refresh is a server's misconfiguration: show its answer.
    if (result && (!reason || (reason === 'invalid' && (isWrite || tries > 0)))) return result
    if (result) discard(result.response)
    request.signal.throwIfAborted()
    const didNotRun = reason === 'expired' || reason === 'superseded'
    if (isWrite && !didNotRun) throw new ClientError('outcome_unknown', reason, failure)
    if (result?.response.redirected && session.isApi(result.response.url) && !isWrite) {
      request = await retarget(request, result.response.url, request.method)
    }
  }
  throw new ClientError('unavailable', undefined, failure)
}

export async function guardedFetch(session: Session, request: Request, redirects = 0): Promise<Response> {
  const { request: sent, response, redirect } = await deliver(session, request)
  if (!redirect) return response

  discard(response)
  const url = new URL(response.headers.get('Location') ?? '', response.url)
  if (redirects === MAX_REDIRECTS || !/^https?:/.test(url.protocol))
    throw new TypeError('Failed to follow a redirect')
  const next = await retarget(sent, url.href, methodAfter(redirect, sent.method))
  try {
    const final = await (session.isApi(next.url) ? guardedFetch(session, next, redirects + 1) : fetch(next))
    return Object.defineProperty(final, 'redirected', { value: true })
  } catch (error) {
    // A handler has run by now, so the caller must not hear that the write is safe to repeat.
    const isRepeatable = error instanceof ClientError && error.code === 'unavailable'
    throw isRepeatable && !SAFE_METHODS.includes(request.method)
      ? new ClientError('outcome_unknown', undefined, error)
      : error
  }
}
