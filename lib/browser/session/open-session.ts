// Holds the tokens of the page's user, from one login to the next, and tells the machine what becomes of them.
import { type Generation, type Lane, openGeneration } from '../calls/lanes'
import { ClientError, throwAny } from '../errors'
import type { OpenLogins } from '../login/revocation'
import type { Runner } from '../login/runner'
import { refreshed } from '../machine/outcomes'
import { expired } from '../machine/signing-in'
import { ended } from '../machine/signing-out'
import type { Settings } from '../options'
import { type Queue, waitIn, wake } from '../support/queue'
import { ignore, type Timer } from '../support/waiting'
import type { Session } from './session'
import type { Login } from './token-endpoint'

/** How long calls wait for a lane before more are asked for. A burst of quick calls is over sooner. */
const PATIENCE_MS = 150
/** A timer may fire a little before the clock shows its time. */
const TIMER_SLACK_MS = 100

export function openSession(settings: Settings, runner: Runner, logins: OpenLogins, first: Login): Session {
  const queue: Queue = new Set()
  const inUse = new Set<Lane>()
  let current = openGeneration(first)
  const usualLanes = current.opened
  let previous: Generation | undefined
  let closed: ClientError | undefined
  let growTimer: Timer
  let dueTimer: Timer

  const isLive = (generation: Generation): boolean => generation === current && !closed

  // The server remembers only the previous generation. After two refreshes, it could not say whether a slow
  // write had run.
  const mayRefreshEarly = (): boolean =>
    ![...inUse].some((lane) => lane.generation === previous && lane.isWrite)

  /** So many lanes have been lost that calls may have to wait for one. */
  const isShort = (): boolean =>
    current.alive <= current.opened / 4 || (current.alive < current.opened && !current.free.length)

  const needsRefresh = (): boolean =>
    Date.now() >= current.refreshAt ||
    !current.alive ||
    ((current.isInDoubt ?? isShort()) && mayRefreshEarly())

  /** Whatever comes of it counts for nothing if the login has been replaced or closed meanwhile. */
  async function advance(from: Generation): Promise<void> {
    const { owner } = from
    const isCrowded = from.wasCrowded || (!from.free.length && inUse.size > usualLanes / 2)
    const answer = await owner.requestTokens({
      grant_type: 'refresh_token',
      refresh_token: owner.tokens.refresh_token,
      lanes: (from.lanesAskedFor ??= isCrowded ? settings.maxLanes : usualLanes),
    })
    if (!isLive(from)) return

    if ('error' in answer) {
      // If our own retry finds the new generation in use, somebody else is using it.
      const cause = answer.cause ?? (answer.reason === 'retransmitted' ? 'theft' : 'expiry')
      if (cause === 'expiry') {
        owner.hasExpired = true
        // The machine may put another login in its place.
        throwAny((await runner.inTurn(() => isLive(from) && runner.feed(expired))).failure)
      }
      if (isLive(from)) runner.feed(ended, cause)
    } else {
      owner.tokens = answer
      previous = from
      current = openGeneration(owner)
      logins.note(owner)
      runner.feed(refreshed, owner)
    }
  }

  function refresh(from = current): Promise<void> {
    if (!from.refreshing) {
      from.refreshing = advance(from)
      void from.refreshing
        // Calls that only wait for their turn lose nothing by a failure to get more lanes.
        .catch((error: unknown) => isLive(from) && needsRefresh() && wake(queue, error as Error))
        .then(() => {
          from.refreshing = undefined
          serve()
        })
    }
    return from.refreshing
  }

  const mayGrow = (): unknown =>
    queue.size && !current.free.length && current.opened < settings.maxLanes && !current.lanesAskedFor

  function grow(): void {
    growTimer = undefined
    if (mayGrow() && mayRefreshEarly()) void refresh()
  }

  function serve(): void {
    wake(queue, closed)
    if (queue.size && needsRefresh()) void refresh()
    if (mayGrow()) growTimer ??= setTimeout(grow, PATIENCE_MS)
    else {
      clearTimeout(growTimer)
      growTimer = undefined
    }
  }

  function waitFor<T>(take: () => T | false | undefined, signal?: AbortSignal): Promise<T> {
    const taken = waitIn(queue, () => !closed && take(), signal)
    serve()
    return taken
  }

  const freshen: Session['freshen'] = (signal) => waitFor(() => !needsRefresh(), signal)

  /** A login that is out of use is revoked once its last call is over. */
  function revokeIfDone({ owner }: Generation): void {
    const isOutOfUse = closed ?? owner !== current.owner
    if (!isOutOfUse || [...inUse].some((lane) => lane.generation.owner === owner)) return
    if (owner.hasExpired) logins.forget(owner.clientId)
    else void logins.revoke(owner.clientId)
  }

  return {
    isApi: settings.isApi,

    acquire: (request, isWrite) =>
      waitFor(() => {
        // The page may be closing, so a keepalive call takes any live token rather than wait for a refresh.
        const isUsable = (request.keepalive && Date.now() < current.expiresAt) || !needsRefresh()
        const lane = isUsable && current.free.shift()
        if (lane) {
          lane.isWrite = isWrite
          inUse.add(lane)
          current.wasCrowded ||= current.alive - current.free.length > usualLanes
        }
        return lane
      }, request.signal),

    release(lane, { reason, cause, successor, isUnexplained } = {}) {
      const { generation } = lane
      // A refresh renews a login that has expired, and learns the cause where a gateway has hidden it.
      const isOver =
        reason === 'revoked' &&
        generation.owner === current.owner &&
        !(cause === 'expiry' && settings.staySignedIn)
      const endCause = reason === 'replayed' ? 'theft' : isOver && cause
      if (endCause && !closed) runner.feed(ended, endCause)

      // All of these are true of the whole generation, so its other lanes need not be tried.
      if (reason && reason !== 'retransmitted') generation.refreshAt = generation.expiresAt = 0
      if (isUnexplained) generation.isInDoubt = true
      // Without a successor the lane is dropped, since its token may be spent.
      if (successor) generation.free.push({ ...lane, accessToken: successor })
      else generation.alive--
      inUse.delete(lane)
      revokeIfDone(generation)
      serve()
      if (endCause) throwAny(closed)
    },

    throwIfClosed() {
      runner.current()
      throwAny(closed)
    },

    freshen,

    freshenWhenDue() {
      clearTimeout(dueTimer)
      const delayMs = needsRefresh() ? 0 : current.refreshAt - Date.now() + TIMER_SLACK_MS
      // The next call will meet any failure again, and has someone to tell.
      dueTimer = setTimeout(() => void freshen().catch(ignore), delayMs)
    },

    async forceRefresh() {
      await waitFor(() => !current.refreshing && mayRefreshEarly())
      await refresh()
    },

    moveTo(login) {
      const old = current
      previous = undefined
      current = openGeneration(login)
      revokeIfDone(old)
      serve()
    },

    shut(cause) {
      closed = new ClientError('signed_out', cause)
      revokeIfDone(current)
      serve()
    },
  }
}
