import { StoreError } from '../store'

const SWEEP_INTERVAL_MS = 250
const ENTRIES_PER_SWEEP = 5000

interface Entry<T> {
  value: T
  expiresAt: number
}

/** A capped map. When full it refuses new keys, and never forgets a live one to make room. */
export class ExpiringTable<T> {
  readonly #entries = new Map<string, Entry<T>>()
  #unswept: Iterator<[string, Entry<T>], undefined> | undefined
  #timer: NodeJS.Timeout | undefined

  constructor(
    private readonly name: string,
    private readonly cap: number,
    private readonly now: () => number,
  ) {}

  get size(): number {
    return this.#entries.size
  }

  get(key: string): T | undefined {
    return this.#live(key)?.value
  }

  keys(): string[] {
    return [...this.#entries.keys()].filter((key) => this.#live(key))
  }

  hasRoom(...keys: string[]): boolean {
    if (this.size + keys.length <= this.cap) return true
    return this.size + keys.filter((key) => !this.#entries.has(key)).length <= this.cap
  }

  /** Throws unless all of `keys` can be set. A decision calls this before it changes anything. */
  ensureRoom(...keys: string[]): void {
    if (!this.hasRoom(...keys)) {
      throw new StoreError(`The memory store's table of ${this.name} is full; raise maxEntries or use Redis`)
    }
  }

  set(key: string, value: T, expiresAt: number): void {
    this.ensureRoom(key)
    this.#entries.set(key, { value, expiresAt })
    this.#timer ??= setInterval(() => this.#sweep(), SWEEP_INTERVAL_MS).unref()
  }

  /** Like `set`, but never brings an expiry forward. */
  extend(key: string, value: T, expiresAt: number): void {
    this.set(key, value, Math.max(expiresAt, this.#live(key)?.expiresAt ?? 0))
  }

  /** Keeps a live key until then at least. */
  prolong(key: string, expiresAt: number): void {
    const entry = this.#live(key)
    if (entry) entry.expiresAt = Math.max(entry.expiresAt, expiresAt)
  }

  /** True if the key was live. */
  delete(key: string): boolean {
    return this.#live(key) !== undefined && this.#entries.delete(key)
  }

  #live(key: string): Entry<T> | undefined {
    const entry = this.#entries.get(key)
    return entry && this.now() < entry.expiresAt ? entry : undefined
  }

  #sweep(): void {
    const now = this.now()
    this.#unswept ??= this.#entries.entries()
    for (let seen = 0; this.#unswept && seen < ENTRIES_PER_SWEEP; seen++) {
      const [key, entry] = this.#unswept.next().value ?? []
      if (key === undefined || !entry) this.#unswept = undefined
      else if (now >= entry.expiresAt) this.#entries.delete(key)
    }
    // With no timer left, an abandoned store can be collected.
    if (this.size === 0) {
      clearInterval(this.#timer)
      this.#timer = undefined
    }
  }
}
