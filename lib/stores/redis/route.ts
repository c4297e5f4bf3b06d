import { SECOND } from '../../common/time'
import { StoreError } from '../store'
import type { Link } from './clients/link'
import { type Connection, type Search, SEARCH_INTERVAL_MS } from './connection'

/** Talks to Redis over `link`. `deadline` is on the clock of `performance.now()`. */
type Exchange<T> = (link: Link, deadline: number) => Promise<T>

// However long the timeout, a link that is silent for this long is checked.
const PATIENCE_MS = SECOND
// A search stops this long after the last call that needed it. The next call starts another.
const SEARCH_MS = 10 * SECOND
// Leaves the reply time to travel, so that what Redis does we also hear of.
const REPLY_ALLOWANCE = 0.1

/**
 * The way to one shard. It gives each exchange a time limit, and answers any failure with a search for a link
 * that works. While the shard is `down`, calls fail at once, so that no backlog grows. While it is `doubtful`,
 * they wait for the search.
 */
export class Route {
  #state: 'up' | 'doubtful' | 'down' = 'up'
  #search: { end(): void } | undefined
  #searchUntil = 0
  #lastErrorCheck = -Infinity
  /** The calls that wait for the search. */
  readonly #waiting = new Set<(link: Link | undefined) => void>()

  constructor(
    private readonly connection: Connection,
    private readonly keyPrefix: string,
    private readonly timeoutMs: number,
  ) {}

  /** Rejects with a StoreError, and no later than the timeout. */
  send<T>(exchange: Exchange<T>): Promise<T> {
    if (this.connection.client.wasClosed()) return Promise.reject(new StoreError('Redis is not connected'))
    if (this.#state === 'down') {
      this.#startSearch()
      return Promise.reject(new StoreError('Redis is not answering'))
    }

    const { timeoutMs } = this
    const deadline = performance.now() + timeoutMs * (1 - REPLY_ALLOWANCE)
    return new Promise((resolve, reject) => {
      let sentOn: Link | undefined
      let isSettled = false
      const settle = (): void => {
        isSettled = true
        clearTimeout(limit)
        clearTimeout(patience)
      }
      const begin = (link: Link | undefined): void => {
        if (!link) return fail(new StoreError('Redis is not connected'))
        sentOn = link
        exchange(link, deadline).then((result) => {
          settle()
          resolve(result)
        }, fail)
      }
      const fail = (error: unknown): void => {
        if (!isSettled && sentOn) this.#checkAfterError()
        settle()
        reject(asStoreError(error))
      }
      const noteSilence = (state: 'doubtful' | 'down'): void => {
        if (isSettled || (sentOn && !this.connection.isUsing(sentOn))) return
        if (this.#state !== 'down') this.#state = state
        this.#startSearch()
      }
      const giveUp = (): void => {
        if (isSettled) return
        this.#waiting.delete(begin)
        noteSilence('down')
        settle()
        reject(new StoreError(`Redis did not answer within ${timeoutMs} ms`))
      }

      // If it was this process that stalled, the reply is waiting in the socket: read it first.
      const limit = setTimeout(setImmediate, timeoutMs, giveUp)
      const patience =
        timeoutMs > PATIENCE_MS
          ? setTimeout(() => setImmediate(noteSilence, 'doubtful'), PATIENCE_MS)
          : undefined

      const link = this.#state === 'up' ? this.connection.use() : undefined
      if (link) return begin(link)
      this.#state = 'doubtful'
      this.#waiting.add(begin)
      this.#startSearch()
    })
  }

  /** An error may concern one script alone, as when Redis is full, so other calls go on during this check. */
  #checkAfterError(): void {
    const now = performance.now()
    if (now - this.#lastErrorCheck < SEARCH_INTERVAL_MS) return
    this.#lastErrorCheck = now
    this.#startSearch()
  }

  #startSearch(): void {
    this.#searchUntil = performance.now() + SEARCH_MS
    if (this.#search) return

    const search: Search = {
      keyPrefix: this.keyPrefix,
      isOver: false,
      found: () => {
        this.#search?.end()
        this.#state = 'up'
        this.#release(this.connection.use())
      },
      missed: () => {
        if (this.#state === 'doubtful') this.#state = 'down'
        this.#release(undefined)
      },
    }
    const rounds = setInterval(() => {
      const isNeeded = performance.now() < this.#searchUntil || this.#waiting.size > 0
      if (isNeeded && !this.connection.client.wasClosed()) return void this.connection.look(search)
      this.#search?.end()
      this.#state = 'doubtful'
    }, SEARCH_INTERVAL_MS).unref()
    this.#search = {
      end: () => {
        search.isOver = true
        clearInterval(rounds)
        this.#search = undefined
      },
    }
    void this.connection.look(search)
  }

  #release(link: Link | undefined): void {
    const waiting = [...this.#waiting]
    this.#waiting.clear()
    for (const begin of waiting) begin(link)
  }
}

/** A Cluster refuses a script while its keys are split between two nodes. ioredis first tries again by itself. */
export const SLOT_IS_MOVING = /^TRYAGAIN|^Too many Cluster redirections.*(TRYAGAIN|MOVED|ASK)/

/** What the errors that an operator can act on mean. */
const EXPLANATIONS: [RegExp, string][] = [
  [
    /near '#'|shebang/i,
    'this server rejects the "#!lua" line that gives our scripts their flags, as Dragonfly and Redis 6 do; see the table of hosts in docs/deployment.md',
  ],
  [SLOT_IS_MOVING, "the Cluster is moving this app's slot; service resumes when it has moved"],
]

function asStoreError(error: unknown): StoreError {
  if (error instanceof StoreError) return error
  const message = error instanceof Error ? error.message : 'unknown error'
  const explanation = EXPLANATIONS.find(([pattern]) => pattern.test(message))?.[1]
  return new StoreError(`Redis failed: ${message}${explanation ? ` (${explanation})` : ''}`, { cause: error })
}
