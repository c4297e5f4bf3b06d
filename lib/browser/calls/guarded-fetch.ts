import { ClientError, isUnavailable, outcomeUnknown, unavailable } from '../errors'
import { backOff, stopwatch } from '../support/waiting'
import { claimsOf } from '../session/claims'
import type { Session } from '../session/session'
import { type Call, send } from './call'
import { discard, exchange } from './exchange'
import { follow } from './redirects'

const MAX_TRIES = 6
const MAX_REDIRECTS = 20

const isSafe = ({ request }: Call): boolean => ['GET', 'HEAD', 'OPTIONS'].includes(request.method)

/** For a failure that follows a write, whose caller must not hear that it is safe to repeat. */
const afterWrite = (error: unknown): unknown =>
  isUnavailable(error) ? outcomeUnknown(undefined, error) : error

/**
 * A write was refused because its login had ended, and the browser may have sent an earlier copy that ran.
 * None can have if the token had expired before it was first sent. The next login's token tells the server's time.
 */
async function proveNotRun(
  { family }: Session,
  call: Call,
  token: string,
  elapsed: () => number,
): Promise<void> {
  const lane = await family.acquire(call.request, false).catch((error: unknown) => {
    throw afterWrite(error)
  })
  family.release(lane, false, lane.token)
  if (claimsOf(token).exp > claimsOf(lane.token).iat - elapsed() / 1000) throw outcomeUnknown('revoked')
}

/**
 * Sends a call until it is answered, but never again if it is a write that may have run.
 * If it is redirected, returns the call to send next.
 */
async function deliver(session: Session, call: Call, isWrite: boolean): Promise<Response | Call> {
  const { family } = session
  const { request } = call
  let failure: unknown

  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const lane = await family.acquire(request, isWrite)
    const elapsed = stopwatch()
    const result = await exchange(session, call, lane).catch((error: unknown) => void (failure = error))
    const { reason, cause } = result ?? {}

    if (reason === 'replayed') throw family.end('theft')
    // A refresh renews a login that has expired, and learns the cause where a gateway has hidden it.
    if (reason === 'revoked' && cause && !(cause === 'expiry' && session.settings.staySignedIn))
      throw family.end(cause)
    // All of these are true of the whole generation, so its other lanes need not be tried.
    if (reason && reason !== 'retransmitted') lane.generation.refreshAt = lane.generation.expiresAt = 0
    family.release(lane, isWrite, result?.successor)

    if (!result) {
      request.signal.throwIfAborted()
      if (failure instanceof ClientError) throw failure
      if (isWrite) throw outcomeUnknown(undefined, failure)
      // These ask for failures that look like the network's, and that no retry would mend.
      if (request.redirect === 'error' || request.integrity) throw failure
      await backOff(tries)
      continue
    }

    const { arrived, response, redirect } = result
    if (redirect) {
      discard(response)
      return follow(arrived, redirect, response)
    }
    // A token that is still invalid after a refresh is a server's misconfiguration: show its answer.
    if (!reason || (reason === 'invalid' && (isWrite || tries > 0))) return response
    discard(response)
    if (isWrite && !isSafe(arrived)) {
      // It was redirected, and a gateway has hidden what it became.
      if (response.redirected && arrived === call) throw outcomeUnknown(reason)
      if (reason === 'revoked') await proveNotRun(session, call, lane.token, elapsed)
      else if (reason !== 'expired' && reason !== 'superseded') throw outcomeUnknown(reason)
    }
    // The refusal speaks only for where the request arrived. Whatever redirected it there has run.
    if (arrived !== call) return arrived
  }
  throw unavailable(request.url, undefined, failure)
}

/** Makes a call with the session's tokens. Pass false for `isWrite` if it is harmless to repeat, whatever its method. */
export async function guardedFetch(
  session: Session,
  call: Call,
  isWrite = !isSafe(call),
  redirects = 0,
): Promise<Response> {
  const next = await deliver(session, call, isWrite)
  if (next instanceof Response) return next
  const { url } = next.request
  if (redirects === MAX_REDIRECTS || !/^https?:/.test(url)) throw new TypeError('Failed to follow a redirect')

  try {
    const final = await (session.settings.isApi(url)
      ? guardedFetch(session, next, !isSafe(next), redirects + 1)
      : send(next))
    return Object.defineProperty(final, 'redirected', { value: true })
  } catch (error) {
    throw isWrite ? afterWrite(error) : error
  }
}
