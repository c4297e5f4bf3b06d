import { setTimeout as sleep } from 'node:timers/promises'
import { randomText } from '../../common/crypto'
import { SECOND } from '../../common/time'
import { type ClientLink, ignore, type Link, type Spare } from './clients/link'

/** One shard's search for a link that answers. */
export interface Search {
  /** The start of the shard's keys. */
  keyPrefix: string
  isOver: boolean
  /** The connection's link has answered. */
  found(): void
  /** A new connection has failed too. */
  missed(): void
}

interface NewSpare {
  spare: Spare
  connected: Promise<unknown>
  madeAt: number
}

export const SEARCH_INTERVAL_MS = SECOND
// How long the link in use has to answer, before a spare is made.
const HEAD_START_MS = 250
// How long a spare has to connect, or to finish its commands once it is replaced.
const SPARE_GRACE_MS = 4 * SECOND
const SPARE_IDLE_MS = 10 * SECOND
const TENDING_INTERVAL_MS = 500
// Closing a spare does not always end its attempt to connect.
const MAX_CONNECTING = 100

/**
 * Chooses the link that commands take. That is the application's client, unless it fails where a new connection
 * succeeds: it may have given up, be waiting to retry, hold a dead socket, or have missed a failover.
 * Then a spare stands in until the client is back. The client itself is never closed or reconnected.
 */
export class Connection {
  /** Undefined once the spare that stood in has been closed. */
  #link: Link | undefined
  #answersThoughUnready = false
  /** The shard on which the client last failed. */
  #failedAt = ''
  #isReturning = false
  /** The shards for which each link still owes us an answer. */
  readonly #asked = new WeakMap<Link, Set<string>>()

  /** Each open spare, and when to close it. */
  readonly #spares = new Map<Spare, number>()
  #newest: NewSpare | undefined
  #sparesMade = 0
  #connecting = 0
  #wasUsed = false

  constructor(readonly client: ClientLink) {
    this.#link = client
  }

  /** The link to send on, or undefined if there is reason to check it first. */
  use(): Link | undefined {
    this.#wasUsed = true
    if (this.#link?.seemsReady()) this.#answersThoughUnready = false
    else if (!this.#answersThoughUnready) return undefined
    return this.#link
  }

  isUsing(link: Link): boolean {
    return link === this.#link
  }

  /** One round of a search: asks the link in use, then a new spare. Never rejects. */
  async look(search: Search): Promise<void> {
    const before = this.#link
    const tryLink = async (link: Link): Promise<void> => {
      if (!(await this.#answers(link, search.keyPrefix)) || search.isOver) return
      // Another shard may have found a better link meanwhile.
      if (this.#link === before) this.#adopt(link, search.keyPrefix)
      if (this.#link === link) search.found()
    }
    const isOver = (): boolean => search.isOver || this.client.wasClosed()

    if (before) await Promise.race([tryLink(before), sleep(HEAD_START_MS, undefined, { ref: false })])
    if (isOver()) return
    const newest = this.#newSpare()
    await newest?.connected.then(() => tryLink(newest.spare), ignore)
    if (isOver()) return
    // Redis may refuse new connections and still serve old ones.
    if (before !== this.client) void tryLink(this.client)
    if (newest && this.#link === before) search.missed()
  }

  /** The probe changes nothing. It is a write, so that a replica refuses it and a full Redis does not. */
  async #answers(link: Link, keyPrefix: string): Promise<boolean> {
    const asked = this.#asked.get(link) ?? new Set()
    if (asked.has(keyPrefix)) return false
    this.#asked.set(link, asked.add(keyPrefix))
    try {
      await link.send(keyPrefix, ['DEL', `${keyPrefix}probe`])
      return true
    } catch (error) {
      // The call that follows will report this properly.
      return error instanceof Error && error.message.startsWith('NOPERM')
    } finally {
      asked.delete(keyPrefix)
    }
  }

  #adopt(link: Link, keyPrefix: string): void {
    if (link !== this.#link && link !== this.client) {
      this.#failedAt = keyPrefix
      this.#wasUsed = true
      this.client.refreshSlots?.(keyPrefix)
    }
    this.#link = link
    this.#answersThoughUnready = !link.seemsReady()
  }

  /** Shards that fail together share one spare. */
  #newSpare(): NewSpare | undefined {
    const now = performance.now()
    if (this.#newest && now - this.#newest.madeAt < SEARCH_INTERVAL_MS / 2) return this.#newest
    if (this.#connecting >= MAX_CONNECTING) return undefined
    try {
      const spare = this.client.newSpare(this.#sparesMade++)
      if (!spare) return undefined
      if (this.#spares.size === 0) this.#tendSoon()
      this.#spares.set(spare, now + SPARE_GRACE_MS)
      const connected = spare.connect().finally(() => this.#connecting--)
      this.#connecting++
      return (this.#newest = { spare, connected, madeAt: now })
    } catch {
      return undefined
    }
  }

  #tendSoon(): void {
    setTimeout(() => this.#tend(), TENDING_INTERVAL_MS).unref()
  }

  /** An open spare keeps the process alive, so none outlasts its use or the application's client. */
  #tend(): void {
    const now = performance.now()
    for (const [spare, closeAt] of this.#spares) {
      const isInUse = spare === this.#link
      if (this.client.wasClosed() || (now >= closeAt && !(isInUse && this.#wasUsed))) {
        this.#spares.delete(spare)
        spare.close()
        if (isInUse) this.#link = undefined
      } else if (isInUse) {
        if (this.#wasUsed) this.#spares.set(spare, now + SPARE_IDLE_MS)
        this.#returnFrom(spare).catch(ignore)
      }
    }
    this.#wasUsed = false
    if (this.#spares.size > 0) this.#tendSoon()
  }

  /**
   * Goes back to the client once it can delete a key that the spare wrote. A mere answer is not enough:
   * it might come from a master that has been replaced, where spent tokens still look live.
   */
  async #returnFrom(spare: Spare): Promise<void> {
    if (this.#isReturning) return
    const keyPrefix = this.#failedAt
    const key = `${keyPrefix}probe:${randomText(9)}`
    this.#isReturning = true
    try {
      if (!(await this.#answers(this.client, keyPrefix))) return
      await spare.send(keyPrefix, ['SET', key, '1', 'PX', `${SPARE_GRACE_MS}`])
      const isSameMaster = Number(await this.client.send(keyPrefix, ['DEL', key])) === 1
      if (!isSameMaster || this.#link !== spare) return
      this.#spares.set(spare, performance.now() + SPARE_GRACE_MS)
      this.#adopt(this.client, keyPrefix)
    } finally {
      this.#isReturning = false
    }
  }
}
