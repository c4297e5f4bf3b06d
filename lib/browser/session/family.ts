import type { EndCause } from '../../protocol'
import { type Generation, isShort, type Lane, openGeneration } from '../calls/lanes'
import { ClientError } from '../errors'
import { waitingQueue } from '../support/queue'
import type { RequestTokens, Tokens } from './token-endpoint'

/** One login at the authorization server, with its latest tokens. */
export interface Login {
  clientId: string
  tokens: Tokens
  requestTokens: RequestTokens
}

/** The tokens of a login, and the calls that wait for one. */
export interface Family {
  /** Waits for a lane, refreshing if need be. */
  acquire(request: Request, isWrite: boolean): Promise<Lane>
  /** Without a successor the lane is dropped: its token may be spent. */
  release(lane: Lane, isWrite: boolean, successor?: string): void
  /** False for a lane of a login that has been replaced. */
  owns(lane: Lane): boolean
  /** Refreshes, if a refresh is due now or will be within `withinMs`. */
  freshen(withinMs?: number, signal?: AbortSignal): Promise<void>
  /** Resolves once the calls that are in flight now are over. */
  idle(): Promise<void>
  /** Goes on with another login of the same user. Resolves once no call is in flight on the old one. */
  replace(login: Login): Promise<void>
  /** Fails the calls that wait, and returns the error that it gave them. */
  end(cause: EndCause): ClientError
}

/** How long calls wait for a lane before more are asked for. A burst of quick calls is over sooner. */
const PATIENCE_MS = 150

/** When the login expires, `onExpiry` may `replace` it. If it does not, the family ends. */
export async function openFamily(
  login: Login,
  onExpiry: () => Promise<unknown>,
  onTokens: (login: Login) => void,
  onEnd: (cause: EndCause) => void,
  maxLanes: number,
): Promise<Family> {
  const queue = waitingQueue()
  /** The lanes that carry a call, each with those who wait for its release. */
  const inUse = new Map<Lane, (() => void)[]>()
  let current = await openGeneration(login.clientId, login.tokens)
  const usualLanes = current.size
  let previous: Generation | undefined
  let refreshing: Promise<void> | undefined
  let lanesAskedFor: number | undefined
  let patience: ReturnType<typeof setTimeout> | undefined
  let ended: ClientError | undefined

  // The server remembers only the previous generation. After two refreshes, it could not say whether a slow
  // write had run.
  const mayRefreshEarly = (): boolean => !previous?.writesInFlight

  /** False while the lanes of a login that has replaced another are being opened. */
  const isSettled = (): boolean => current.clientId === login.clientId

  const needsRefresh = (): boolean =>
    Date.now() >= current.refreshAt ||
    current.alive === 0 ||
    ((current.isInDoubt ?? isShort(current)) && mayRefreshEarly())

  /** Does nothing if `from` has been replaced by the time that the lanes are open. */
  async function moveOn(from: Login, next: Login): Promise<void> {
    const generation = await openGeneration(next.clientId, next.tokens)
    if (from !== login) return
    previous = isSettled() ? current : undefined
    current = generation
    login = next
    lanesAskedFor = undefined
    if (!ended) onTokens(login)
  }

  /** Whatever comes of it counts for nothing if the login has been replaced meanwhile. */
  async function advance(from: Login): Promise<void> {
    const isCrowded = current.wasCrowded || (!current.free.length && inUse.size > usualLanes / 2)
    // To the server, a repeat that asks for another number of lanes is not the same request.
    const lanes = (lanesAskedFor ??= isCrowded ? maxLanes : usualLanes)
    const { refresh_token } = from.tokens
    try {
      const answer = await from.requestTokens({ grant_type: 'refresh_token', refresh_token, lanes })
      if (!('error' in answer)) return await moveOn(from, { ...from, tokens: answer })
      // If our own retry finds the new generation in use, somebody else is using it.
      const cause = answer.cause ?? (answer.reason === 'retransmitted' ? 'theft' : 'expiry')
      if (cause === 'expiry' && !ended && from === login) await onExpiry()
      if (from === login) end(cause)
    } catch (error) {
      if (from === login) throw error
    }
  }

  function refresh(): Promise<void> {
    if (refreshing) return refreshing
    refreshing = advance(login)
    void refreshing
      // Calls that only wait for their turn lose nothing by a failure to get more lanes.
      .catch((error: unknown) => needsRefresh() && queue.fail(error as Error))
      .then(() => {
        refreshing = undefined
        serve()
      })
    return refreshing
  }

  const mayGrow = (): boolean =>
    !queue.isEmpty && !current.free.length && current.size < maxLanes && !refreshing && !lanesAskedFor

  function grow(): void {
    patience = undefined
    if (mayGrow() && mayRefreshEarly() && isSettled()) void refresh()
  }

  function serve(): void {
    if (ended) return queue.fail(ended)
    if (!isSettled()) return
    queue.serve()
    if (!queue.isEmpty && needsRefresh()) void refresh()
    if (mayGrow()) patience ??= setTimeout(grow, PATIENCE_MS)
    else {
      clearTimeout(patience)
      patience = undefined
    }
  }

  function waitFor<T>(take: () => T | false | undefined, signal?: AbortSignal): Promise<T> {
    const taken = queue.join(take, signal)
    serve()
    return taken
  }

  function takeLane({ keepalive }: Request, isWrite: boolean): Lane | undefined {
    // The page may be closing, so a keepalive call takes any live token rather than wait for a refresh.
    const isUsable = (keepalive && Date.now() < current.expiresAt) || !needsRefresh()
    const lane = isUsable ? current.free.shift() : undefined
    if (!lane) return undefined
    inUse.set(lane, [])
    current.writesInFlight += Number(isWrite)
    current.wasCrowded ||= current.alive - current.free.length > usualLanes
    return lane
  }

  async function idle(): Promise<void> {
    await Promise.all([...inUse.values()].map((waiting) => new Promise<void>((tell) => waiting.push(tell))))
  }

  function end(cause: EndCause): ClientError {
    if (!ended) {
      ended = new ClientError('signed_out', cause)
      queue.fail(ended)
      onEnd(cause)
    }
    return ended
  }

  return {
    acquire: (request, isWrite) => waitFor(() => takeLane(request, isWrite), request.signal),

    release(lane, isWrite, successor) {
      const { generation } = lane
      generation.writesInFlight -= Number(isWrite)
      if (successor && lane.attempts.length > 0) generation.free.push({ ...lane, token: successor })
      else generation.alive--
      for (const tell of inUse.get(lane) ?? []) tell()
      inUse.delete(lane)
      serve()
    },

    owns: (lane) => lane.generation.clientId === login.clientId,

    async freshen(withinMs = 0, signal) {
      const isDueSoon = (): boolean => Date.now() + withinMs >= current.refreshAt
      // Waiting in the queue brings about any refresh that is needed already.
      const before = current
      await waitFor(() => !needsRefresh() && (!isDueSoon() || (!refreshing && mayRefreshEarly())), signal)
      if (isDueSoon() && isSettled() && (current === before || withinMs === Infinity)) await refresh()
      if (ended) throw ended
    },

    async replace(next) {
      const isOver = idle()
      login = next
      await moveOn(next, next)
      serve()
      await isOver
    },

    idle,
    end,
  }
}
