import { LRUCache } from 'lru-cache'
import type { Counter } from '../../stores/allowances'
import type { Charge, Usage } from '../../stores/charges'

/** Past this, the oldest are forgotten, and may be reported again. */
const MAX_REMEMBERED = 10_000

const isLow = (used: number, limit: number): boolean => 5 * used >= 4 * limit

/** `apiGuard` keeps a count for each user in each app. Other quotas keep one count across all apps. */
const keyOf = (app: string | undefined, { name, subject }: Counter): string =>
  name === 'user' ? `${app ?? ''} ${subject}` : subject

/** Decides when a count has passed four fifths of its limit, and is worth an event. One middleware has one. */
export class LowQuotas {
  #reported: LRUCache<string, { limit: number; until: number }> | undefined

  constructor(private readonly isCalendar = false) {}

  /** For a charge that was admitted. True at most once in a window, however the count goes up and down. */
  isNews(app: string | undefined, charge: Charge, { used, resetMs }: Usage): boolean {
    const { name, limit, cost, windowMs } = charge
    // With a limit of 1, every admitted call would raise the event.
    if (!isLow(used, limit) || limit <= 1) return false
    // One call in the whole fleet takes a caller's count over the line, and its process reports it.
    // The app's count may be an estimate that jumps the line, so there each process goes by what it sees.
    if (name !== 'client' && isLow(used - cost, limit)) return false

    this.#reported ??= new LRUCache({ max: MAX_REMEMBERED })
    const [key, now] = [keyOf(app, charge), Date.now()]
    const earlier = this.#reported.get(key)
    if (earlier && now < earlier.until && limit <= earlier.limit) return false
    this.#reported.set(key, { limit, until: now + (this.isCalendar ? resetMs : windowMs) })
    return true
  }

  forget(app: string, counter: Counter): void {
    this.#reported?.delete(keyOf(app, counter))
  }
}
