import type { EndCause, TokenResponse } from '../../protocol'
import { attemptChain } from '../support/crypto'
import { ClientError } from '../errors'
import type { RequestTokens } from './token-endpoint'

export interface Lane {
  token: string
  /** One for each call that the lane can still carry. */
  attempts: string[]
  generation: Generation
}

interface Generation {
  /** Lanes are taken from the front and returned to the back, so theft on any of them is soon noticed. */
  free: Lane[]
  /** Free or in use. */
  alive: number
  size: number
  writesInFlight: number
  /** On this device's clock, so that how wrong that clock is does not matter. */
  refreshAt: number
}

interface Waiter {
  take(lane: Lane): void
  fail(error: Error): void
}

/** The tokens of one login. */
export interface Family {
  /** Waits for a lane, refreshing if need be. */
  acquire(signal: AbortSignal, isWrite: boolean): Promise<Lane>
  /** Without a successor the lane is dropped: its token may be spent. */
  release(lane: Lane, isWrite: boolean, successor?: string): void
  /** Fails the calls that wait, and returns the error that it gave them. */
  end(cause: EndCause): ClientError
  refreshToken(): string
}

async function openGeneration({
  access_token,
  lane_tokens = [],
  expires_in,
}: TokenResponse): Promise<Generation> {
  const tokens = [access_token, ...lane_tokens]
  const generation: Generation = {
    free: [],
    alive: tokens.length,
    size: tokens.length,
    writesInFlight: 0,
    // A little early, and never at once, which would be a loop.
    refreshAt: Date.now() + Math.max(expires_in * 900, 1000),
  }
  generation.free = await Promise.all(
    tokens.map(async (token) => ({ token, attempts: await attemptChain(), generation })),
  )
  return generation
}

export async function openFamily(
  first: TokenResponse,
  requestTokens: RequestTokens,
  onEnd: (cause: EndCause) => void,
): Promise<Family> {
  const waiters = new Set<Waiter>()
  let refreshToken = first.refresh_token
  let current = await openGeneration(first)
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
    const answer = await requestTokens({ grant_type: 'refresh_token', refresh_token: refreshToken })
    if ('error' in answer) {
      // If our own retry finds the new generation in use, somebody else is using it.
      end(answer.cause ?? (answer.reason === 'retransmitted' ? 'theft' : 'expiry'))
      return
    }
    refreshToken = answer.refresh_token
    previous = current
    current = await openGeneration(answer)
  }

  function failWaiters(error: Error): void {
    for (const waiter of waiters) waiter.fail(error)
  }

  function serveWaiters(): void {
    if (ended) return failWaiters(ended)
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
    acquire: (signal, isWrite) =>
      new Promise((resolve, reject) => {
        signal.throwIfAborted()
        const abort = (): void => waiter.fail(signal.reason as Error)
        const leave = (): void => {
          waiters.delete(waiter)
          signal.removeEventListener('abort', abort)
        }
        const waiter: Waiter = {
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
    refreshToken: () => refreshToken,
  }
}
