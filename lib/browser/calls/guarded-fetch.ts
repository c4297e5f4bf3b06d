import { ClientError } from '../errors'
import { discard, exchange, type Session } from './exchange'
import { follow } from './redirects'
import { backOff } from '../support/waiting'

const MAX_TRIES = 6
const MAX_REDIRECTS = 20

const isSafe = ({ method }: Request): boolean => ['GET', 'HEAD', 'OPTIONS'].includes(method)

/**
 * Sends a request until it is answered, but never again if it is a write that may have run.
 * If it is redirected, returns the request to send next.
 */
async function deliver(session: Session, request: Request): Promise<Response | Request> {
  const { family } = session
  const isWrite = !isSafe(request)
  let failure: unknown

  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const lane = await family.acquire(request.signal, isWrite)
    const result = await exchange(session, request, lane).catch((error: unknown) => void (failure = error))
    const reason = result?.reason

    if (reason === 'replayed' || reason === 'revoked') throw family.end(result?.cause ?? 'expiry')
    // All of these are true of the whole generation, so its other lanes need not be tried.
    if (reason && reason !== 'retransmitted') lane.generation.refreshAt = 0
    family.release(lane, isWrite, result?.successor)

    if (!result) {
      request.signal.throwIfAborted()
      // These ask for failures that look like the network's, and that no retry would mend.
      if (!isWrite && (request.redirect === 'error' || request.integrity)) throw failure
      if (isWrite) throw new ClientError('outcome_unknown', undefined, failure)
      await backOff(tries)
      continue
    }

    const { request: arrived, response, redirect } = result
    if (redirect) {
      discard(response)
      return follow(arrived, redirect, response)
    }
    // A token that is still invalid after a refresh is a server's misconfiguration: show its answer.
    if (!reason || (reason === 'invalid' && (isWrite || tries > 0))) return response
    discard(response)
    if (!isSafe(arrived) && reason !== 'expired' && reason !== 'superseded') {
      throw new ClientError('outcome_unknown', reason)
    }
    // The refusal speaks only for where the request arrived. Whatever redirected it there has run.
    if (arrived !== request) return arrived
  }
  throw new ClientError('unavailable', undefined, failure)
}

export async function guardedFetch(session: Session, request: Request, redirects = 0): Promise<Response> {
  const next = await deliver(session, request)
  if (next instanceof Response) return next
  if (redirects === MAX_REDIRECTS || !/^https?:/.test(next.url))
    throw new TypeError('Failed to follow a redirect')

  try {
    const final = await (session.isApi(next.url) ? guardedFetch(session, next, redirects + 1) : fetch(next))
    return Object.defineProperty(final, 'redirected', { value: true })
  } catch (error) {
    // A handler has run by now, so the caller must not hear that the write is safe to repeat.
    const isRepeatable = error instanceof ClientError && error.code === 'unavailable'
    throw isRepeatable && !isSafe(request) ? new ClientError('outcome_unknown', undefined, error) : error
  }
}
