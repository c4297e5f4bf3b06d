import type { Grant } from './quota-parts'

/**
 * Room in the app's quota that this process may spend for a short while. It lives in memory alone,
 * so a crash can waste it, and no failover can bring back what was spent of it.
 */
export class Lease {
  #free: number
  /** Set aside for calls that Redis is still deciding. */
  #reserved = 0
  #isOver = false

  constructor(
    private readonly grants: Grant[],
    /** On the clock of `performance.now()`. */
    readonly endsAt: number,
  ) {
    this.#free = grants.reduce((sum, { amount }) => sum + amount, 0)
    if (this.#free > 0) setTimeout(() => this.#end(), Math.max(0, endsAt - performance.now())).unref()
  }

  get free(): number {
    return this.#isOver ? 0 : this.#free
  }

  reserve(amount: number): void {
    this.#free -= amount
    this.#reserved += amount
  }

  settle(amount: number, isSpent: boolean): void {
    this.#reserved -= amount
    if (!isSpent) this.#free += amount
    if (this.#isOver) this.#end()
  }

  #end(): void {
    this.#isOver = true
    if (this.#reserved > 0) return
    for (const grant of this.grants.toSorted((a, b) => b.amount - a.amount)) {
      const amount = Math.min(this.#free, grant.amount)
      if (amount > 0) grant.giveBack(amount)
      this.#free -= amount
    }
  }
}
