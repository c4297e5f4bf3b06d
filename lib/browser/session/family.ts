import type { EndCause } from '../../protocol'
import { attemptChain } from '../support/crypto'
import { ClientError } from '../errors'
import type { RequestTokens, Tokens } from './token-endpoint'

/** A chain of access tokens, of which one is live. It carries one call at a time. */
export interface Lane {
  token: string
  /** One for each call that the lane can still carry. */
  attempts: string[]
  generation: Generation
}

/** The lanes that one answer of the token endpoint opened. They expire together. */
interface Generation {
  /** Lanes are taken from the front and returned to the back, so theft on any of them is soon noticed. */
  free: Lane[]
  /** Free or in use. */
  alive: number
  size: number
  writesInFlight: number
  /** On this device's clock, so that how wrong that clock is does not matter. */
  refreshAt: number
  expiresAt: number
}

interface Waiter {
  request: Request
  take(lane: Lane): void
  fail(error: Error): void
}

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
  /** Fails the calls that wait, and returns the error that it gave them. */
  end(cause: EndCause): ClientError
}

async function openGeneration({ access_token, lane_tokens = [], expires_in }: Tokens): Promise<Generation> {
  const tokens = [access_token, ...lane_tokens]
  const generation: Generation = {
    free: [],
    alive: tokens.length,
    size: tokens.length,
    writesInFlight: 0,
    // A little early, and never at once, which would be a loop.
    refreshAt: Date.now() + Math.max(expires_in * 900, 1000),
    expiresAt: Date.now() + expires_in * 1000,
  }
  generation.free = await Promise.all(
    tokens.map(async (token) => ({ token, attempts: await attemptChain(), generation })),
  )
  return generation
}

/** When the login expires, `renew` may give another for the same user, and the family goes on with that. */
export async function openFamily(
  login: Login,
  renew: () => Promise<Login | undefined>,
  onTokens: (login: Login) => void,
  onEnd: (cause: EndCause) => void,
): Promise<Family> {
  const waiters = new Set<Waiter>()
  let current = await openGeneration(login.tokens)
  let previous: Generation | undefined
  let isRefreshing = false
  let ended: ClientError | undefined

  function needsRefresh(): boolean {
    if (Date.now() >= current.refreshAt || current.alive === 0) return true
    const { alive, size, free } = current
    const isShort = alive <= size / 4 || (alive < size && free.length === 0)
    // The server remembers one generation back. Overtaking a write twice would leave its outcome unknown.
    return isShort && !previous?.writesInFlight
  }

  async function refresh(): Promise<void> {
    const { refresh_token } = login.tokens
    const answer = await login.requestTokens({ grant_type: 'refresh_token', refresh_token })
    if ('error' in answer) {
      // If our own retry finds the new generation in use, somebody else is using it.
      const cause = answer.cause ?? (answer.reason === 'retransmitted' ? 'theft' : 'expiry')
      const renewed = cause === 'expiry' && !ended && (await renew())
      if (!renewed) return void end(cause)
      login = renewed
    } else login = { ...login, tokens: answer }

    previous = current
    current = await openGeneration(login.tokens)
    if (!ended) onTokens(login)
  }

  function failWaiters(error: Error): void {
    for (const waiter of waiters) waiter.fail(error)
  }

  function serveWaiters(): void {
    if (ended) return failWaiters(ended)
    // The page may be closing, so a keepalive call takes any live token rather than wait for a refresh.
    for (const waiter of waiters) {
      const lane = waiter.request.keepalive && Date.now() < current.expiresAt && current.free.shift()
      if (lane) waiter.take(lane)
    }
    if (isRefreshing) return
    for (const waiter of waiters) {
      if (needsRefresh()) {
        isRefreshing = true
        void refresh()
          .catch((error: unknown) => failWaiters(error as Error))
          .then(() => {
            isRefreshing = false
            serveWaiters()
          })
        return
      }
      const lane = current.free.shift()
      if (!lane) return
      waiter.take(lane)
    }
  }

  function end(cause: EndCause): ClientError {
    if (!ended) {
      ended = new ClientError('signed_out', cause)
      failWaiters(ended)
      onEnd(cause)
    }
    return ended
  }

  return {
    acquire: (request, isWrite) =>
      new Promise((resolve, reject) => {
        const { signal } = request
        signal.throwIfAborted()
        const abort = (): void => waiter.fail(signal.reason as Error)
        const leave = (): void => {
          waiters.delete(waiter)
          signal.removeEventListener('abort', abort)
        }
        const waiter: Waiter = {
          request,
          take(lane) {
            leave()
            lane.generation.writesInFlight += Number(isWrite)
            resolve(lane)
          },
          fail(error) {
            leave()
            reject(error)
          },
        }
        signal.addEventListener('abort', abort)
        waiters.add(waiter)
        serveWaiters()
      }),

    release(lane, isWrite, successor) {
      const { generation } = lane
      generation.writesInFlight -= Number(isWrite)
      if (successor && lane.attempts.length > 0) generation.free.push({ ...lane, token: successor })
      else generation.alive--
      serveWaiters()
    },

    end,
  }
}
