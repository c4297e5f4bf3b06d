import { type Address, range } from '../addresses/address'
import { RangeTable } from '../addresses/range-table'
import { MINUTE } from '../common/time'
import { type BanCursor, type BanRecord, MAX_BANS, MAX_CLIENT_ID_LIFETIME, type Store } from '../stores/store'

// Twice in a second, so that a change arrives within one even if it just missed a poll.
const POLL_INTERVAL_MS = 400

class BanTable {
  readonly byText = new Map<string, BanRecord>()
  readonly byRange = new RangeTable<BanRecord>()

  put(record: BanRecord): void {
    const known = this.byText.get(record.range)
    if (known ? known.since > record.since : this.byText.size >= MAX_BANS) return
    this.byText.set(record.range, record)
    this.byRange.set(range(record.range, 'A stored ban'), record)
  }

  forgetBefore(now: number): void {
    for (const [text, { forgetAt = Infinity }] of this.byText) {
      if (now < forgetAt) continue
      this.byText.delete(text)
      this.byRange.delete(range(text, 'A stored ban'))
    }
  }
}

/** This process's copy of the store's bans, so that a banned request costs no trip to the store. */
export class BanMirror {
  static readonly #mirrors = new WeakMap<Store, BanMirror>()

  /** Pending until the first load has succeeded or failed. */
  loading: Promise<void> | undefined
  #table = new BanTable()
  #cursor: BanCursor | undefined
  #syncing: Promise<void> | undefined
  #syncedAt = 0
  #sweptAt = 0
  #clockOffset = 0

  private constructor(private readonly store: Store) {
    this.loading = this.sync().then(() => (this.loading = undefined))
    poll(new WeakRef(this))
  }

  static of(store: Store): BanMirror {
    const mirror = this.#mirrors.get(store) ?? new BanMirror(store)
    this.#mirrors.set(store, mirror)
    return mirror
  }

  /** Makes a change to the store show in this process at once. */
  static async catchUp(store: Store): Promise<void> {
    const mirror = this.#mirrors.get(store)
    if (!mirror) return
    await mirror.#syncing
    await mirror.sync()
  }

  /** The store's time, by which bans end. */
  now(): number {
    return Date.now() + this.#clockOffset
  }

  /** When the last ban on this address ends or ended: Infinity for never, 0 if there is none. */
  bannedUntil(address: Address): number {
    let latest = 0
    for (const { until = Infinity, lifted } of this.#table.byRange.matches(address)) {
      if (!lifted) latest = Math.max(latest, until)
    }
    return latest
  }

  /** When this very range was last banned or pardoned; 0 if never. */
  lastChange(text: string): number {
    return this.#table.byText.get(text)?.since ?? 0
  }

  remember(record: BanRecord): void {
    this.#table.put(record)
    // The store's clock has read at least this, so the time left is never more than the ban.
    this.#clockOffset = Math.max(this.#clockOffset, record.since - Date.now())
  }

  /** Never rejects. While the store is away, the bans last known stay in force. */
  sync(): Promise<void> {
    return (this.#syncing ??= this.#pull()
      .catch(() => undefined)
      .finally(() => (this.#syncing = undefined)))
  }

  async #pull(): Promise<void> {
    // After so long, the store may have dropped the record of a lifting that we never saw.
    let cursor = Date.now() - this.#syncedAt < MAX_CLIENT_ID_LIFETIME ? this.#cursor : undefined
    let table = this.#table
    for (let hasMore = true; hasMore;) {
      const changes = await this.store.banChanges(cursor)
      if (changes.cursor.epoch !== cursor?.epoch) table = new BanTable()
      this.#clockOffset = changes.now - Date.now()
      const needsRoom = table.byText.size + changes.records.length > MAX_BANS
      if (needsRoom || changes.now - this.#sweptAt > MINUTE) table.forgetBefore((this.#sweptAt = changes.now))
      for (const record of changes.records) table.put(record)
      cursor = changes.cursor
      hasMore = changes.hasMore
    }
    this.#table = table
    this.#cursor = cursor
    this.#syncedAt = Date.now()
  }
}

/** Holds the mirror weakly, so that the timer ends with the last middleware that used it. */
function poll(reference: WeakRef<BanMirror>): void {
  const timer = setInterval(() => {
    const mirror = reference.deref()
    if (mirror) void mirror.sync()
    else clearInterval(timer)
  }, POLL_INTERVAL_MS).unref()
}
