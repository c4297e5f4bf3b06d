import { ClientError, isUnavailable, outcomeUnknown, unavailable } from '../errors'
import { backOff, stopwatch } from '../support/waiting'
import { claimsOf } from '../session/claims'
import type { Session } from '../session/session'
import { type Call, send } from './call'
import { discard, exchange } from './exchange'
import { follow } from './redirects'

const MAX_TRIES = 6
/** How often a read is sent when it seems to reach its handler each time, as when that outlasts a proxy's patience. */
const MAX_RUNS = 2
/** A failure that takes this long is more likely a handler's slowness than a dropped connection. */
const SLOW_FAILURE_MS = 1000
const MAX_REDIRECTS = 20

const UPLOAD_FIX = ". Turn off the proxy's request buffering, or upload in parts"
const TIMEOUT_FIX = '. A proxy may have stopped waiting for the handler'

const isSafe = ({ request }: Call): boolean => ['GET', 'HEAD', 'OPTIONS'].includes(request.method)

/** For a failure that follows a write, whose caller must not hear that it is safe to repeat. */
const afterWrite = (error: unknown): unknown =>
  isUnavailable(error) ? outcomeUnknown(undefined, error) : error

/**
 * A write was refused because its login had ended, and the browser may have sent an earlier copy that ran.
 * None can have if the token had expired before it was first sent. The next login's token tells the server's time.
 */
async function proveNotRun(
  session: Session,
  call: Call,
  token: string,
  elapsed: () => number,
): Promise<void> {
  const lane = await session.acquire(call.request).catch((error: unknown) => {
    throw afterWrite(error)
  })
  session.release(lane, { successor: lane.accessToken })
  if (claimsOf(token).exp > claimsOf(lane.accessToken).iat - elapsed() / 1000) throw outcomeUnknown('revoked')
}

/**
 * Sends a call until it is answered, but never again if it is a write that may have run.
 * If it is redirected, returns the call to send next.
 */
async function deliver(session: Session, call: Call, isWrite: boolean): Promise<Response | Call> {
  const { request } = call
  let failure: unknown
  let runs = 0
  let lateArrivals = 0

  for (let tries = 0; tries < MAX_TRIES && runs < MAX_RUNS; tries++) {
    const lane = await session.acquire(request, isWrite)
    const elapsed = stopwatch()
    const result = await exchange(session, call, lane).catch((error: unknown) => void (failure = error))
    session.release(lane, result)

    if (!result) {
      request.signal.throwIfAborted()
      if (failure instanceof ClientError) throw failure
      if (isWrite) throw outcomeUnknown(undefined, failure)
      // These ask for failures that look like the network's, and that no retry would mend.
      if (request.redirect === 'error' || request.integrity) throw failure
      if (elapsed() > SLOW_FAILURE_MS) runs++
      // Across origins, a refusal whose headers a proxy has replaced looks like this too. So refresh before the last try.
      if (tries === MAX_TRIES - 2) lane.generation.isInDoubt = true
      await backOff(tries)
      continue
    }

    const { arrived, answer: response, redirectStatus, reason, isUnexplained } = result
    if (redirectStatus) {
      discard(response)
      return follow(arrived, redirectStatus, response)
    }
    if (isUnexplained || reason === 'invalid') {
      // Still refused with a new token: the server is misconfigured, or the 401 is not the guard's. Show it.
      if (++runs === MAX_RUNS) return response
      // If the login has ended, a refresh says so.
      await session.freshen(request.signal).catch((error: unknown) => {
        if (!isUnavailable(error)) throw error
      })
      if (isWrite) return response
    } else if (!reason) return response

    discard(response)
    if (reason === 'retransmitted') runs++
    if (isWrite && !isSafe(arrived)) {
      // The browser followed a redirect, and a gateway has hidden which method then reached the guard.
      if (response.redirected && arrived === call) throw outcomeUnknown(reason)
      if (reason === 'revoked') await proveNotRun(session, call, lane.accessToken, elapsed)
      else if (reason !== 'expired' && reason !== 'superseded') throw outcomeUnknown(reason)
    }
    // The guard refused only the redirected request. The handler that sent the redirect has already run.
    if (arrived !== call) return arrived
    // A proxy that holds an upload back until it has all of it shows the guard an old token.
    const isLate = reason === 'expired' || (reason === 'superseded' && elapsed() > lane.generation.lifeMs / 2)
    if (isWrite && isLate && ++lateArrivals === 2)
      throw unavailable(request.url, 'upload_too_slow', undefined, UPLOAD_FIX)
  }
  throw runs === MAX_RUNS
    ? unavailable(request.url, 'no_answer', failure, TIMEOUT_FIX)
    : unavailable(request.url, undefined, failure)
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
    const final = await (session.isApi(url)
      ? guardedFetch(session, next, !isSafe(next), redirects + 1)
      : send(next))
    return Object.defineProperty(final, 'redirected', { value: true })
  } catch (error) {
    throw isWrite ? afterWrite(error) : error
  }
}
