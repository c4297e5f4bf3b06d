import { StoreError } from '../store'
import type { Connection } from './connection'
import type { Script } from './scripts/script'

/** Declares a key to the script, and returns its index in KEYS. */
export type DeclareKey = (name: string) => number

interface Batch {
  script: Script
  keys: Map<string, number>
  calls: object[]
  results: Promise<unknown[]>
}

interface Reply {
  now: number
  /** Absent if the script found itself past the deadline, and did nothing. */
  results?: unknown[]
}

// Redis serves nobody else while a script runs.
const MAX_CALLS_PER_BATCH = 128
const PROBE_INTERVAL_MS = 2000
// Leaves the reply time to travel, so that what Redis does we also hear of.
const REPLY_ALLOWANCE = 0.1

/** Runs scripts on the keys of one hash tag, which one Redis shard holds. */
export class Shard {
  readonly #open = new Map<Script, Batch>()
  /** Redis's clock less ours. Never too high, since a reply takes time to arrive. */
  #clockOffset: number | undefined
  /** While a batch is overdue, more would only queue behind it. One probe goes through at this time. */
  #stalledUntil = 0

  constructor(
    private readonly connection: Connection,
    private readonly keyPrefix: string,
    private readonly timeoutMs: number,
  ) {}

  /** Calls made in one turn of the event loop travel as one command. */
  async run<T>(script: Script, describe: (key: DeclareKey) => object): Promise<T> {
    const batch = this.#open.get(script) ?? this.#startBatch(script)
    const { keys, calls } = batch
    const call = describe((name) => keys.get(name) ?? keys.set(name, keys.size + 1).size)
    const index = calls.push(call) - 1
    if (calls.length === MAX_CALLS_PER_BATCH) this.#open.delete(script)
    return (await batch.results)[index] as T
  }

  #startBatch(script: Script): Batch {
    const results = new Promise<unknown[]>((resolve) => {
      setImmediate(() => {
        if (this.#open.get(script) === batch) this.#open.delete(script)
        resolve(this.#sendInTime(batch))
      })
    })
    const batch: Batch = { script, keys: new Map(), calls: [], results }
    this.#open.set(script, batch)
    return batch
  }

  #sendInTime(batch: Batch): Promise<unknown[]> {
    const startedAt = performance.now()
    if (!this.connection.isReady()) return Promise.reject(new StoreError('Redis is not connected'))
    if (startedAt < this.#stalledUntil) return Promise.reject(new StoreError('Redis is not answering'))
    if (this.#stalledUntil) this.#stalledUntil = startedAt + PROBE_INTERVAL_MS

    return new Promise((resolve, reject) => {
      let isSettled = false
      const giveUp = (): void => {
        if (isSettled) return
        this.#stalledUntil = performance.now() + PROBE_INTERVAL_MS
        reject(new StoreError(`Redis did not answer within ${this.timeoutMs} ms`))
        this.connection.lookForNewMaster(this.keyPrefix)
      }
      // If it was this process that stalled, the reply is waiting in the socket: read it first.
      const timer = setTimeout(() => setImmediate(giveUp), this.timeoutMs)
      void this.#send(batch, startedAt + this.timeoutMs * (1 - REPLY_ALLOWANCE))
        .then(resolve, (error: unknown) => reject(asStoreError(error)))
        .finally(() => {
          isSettled = true
          this.#stalledUntil = 0
          clearTimeout(timer)
        })
    })
  }

  async #send(batch: Batch, deadline: number): Promise<unknown[]> {
    const keys = Array.from(batch.keys.keys(), (name) => this.keyPrefix + name)
    const calls = JSON.stringify(batch.calls)
    // A second try covers an offset that was unknown or out of date; the first reply corrects it.
    for (let tries = 0; tries < 2 && performance.now() < deadline; tries++) {
      const redisDeadline = this.#clockOffset === undefined ? 0 : Math.floor(deadline + this.#clockOffset)
      const reply = await this.#evaluate(batch.script, [`${keys.length}`, ...keys, `${redisDeadline}`, calls])
      this.#clockOffset = reply.now - performance.now()
      if (reply.results) return reply.results
    }
    throw new StoreError(`Redis did not answer within ${this.timeoutMs} ms`)
  }

  async #evaluate({ sha, source }: Script, args: string[]): Promise<Reply> {
    let reply: unknown
    try {
      reply = await this.connection.send(this.keyPrefix, ['EVALSHA', sha, ...args])
    } catch (error) {
      if (!(error instanceof Error && error.message.startsWith('NOSCRIPT'))) throw error
      reply = await this.connection.send(this.keyPrefix, ['EVAL', source, ...args])
    }
    return JSON.parse(String(reply)) as Reply
  }
}

function asStoreError(error: unknown): StoreError {
  if (error instanceof StoreError) return error
  const message = error instanceof Error ? error.message : 'unknown error'
  const hint = message.includes("near '#'") ? ' (Redis 7.0 or later is required)' : ''
  return new StoreError(`Redis failed: ${message}${hint}`, { cause: error })
}
