import { randomText } from '../../../common/crypto'
import { MINUTE } from '../../../common/time'
import { type Charge, windowName } from '../../charges'
import { type Bucket, bucketEnd, totalOf, withHit } from '../../sliding-window'
import { keyNameOf } from '../charge-format'
import { ignore } from '../clients/link'
import { readBuckets } from '../scripts/buckets'
import * as scripts from '../scripts/leases'
import type { DeclareKey, Shard } from '../shard'
import { partTags, QUOTA_PARTS } from './tags'

export type SharedWindow = Pick<Charge, 'name' | 'subject' | 'windowMs'>

/** Room in one part, which only this process can spend. */
export interface Grant {
  amount: number
  giveBack(amount: number): void
}

export interface Leased {
  grants: Grant[]
  /** The hits of all the parts, with these grants. A part that did not answer counts as full. */
  buckets: Bucket[]
  now: number
}

interface PartReply {
  now: number
  granted: number
  buckets: string
}

/** The shares of all the parts add up to exactly `total`. */
const shareOf = (total: number, part: number): number => Math.floor((total + part) / QUOTA_PARTS)

/** A part's share of each bucket, rounded so that in all it has its share of the window. */
function shareOfHits(buckets: Bucket[], part: number): Bucket[] {
  let total = 0
  return buckets.map(({ lastHit, count }) => {
    total += count
    return { lastHit, count: shareOf(total, part) - shareOf(total - count, part) }
  })
}

/** Splits an amount in proportion to the weights. Rounding is left to chance, so small amounts spread too. */
function split(amount: number, weights: number[]): number[] {
  const [sum, chance] = [weights.reduce((a, b) => a + b), Math.random()]
  const upTo = (weight: number): number => Math.floor((amount * weight) / sum + chance)
  let passed = 0
  return weights.map((weight) => upTo((passed += weight)) - upTo(passed - weight))
}

export const merged = (windows: Bucket[][], windowMs: number): Bucket[] =>
  windows
    .flat()
    .filter(({ count }) => count > 0)
    .sort((a, b) => a.lastHit - b.lastHit)
    .reduce<Bucket[]>((all, { lastHit, count }) => withHit(all, { windowMs, cost: count }, lastHit), [])

/**
 * The app's quota, kept as a few equal parts on different masters. Their limits add up to the app's,
 * so it is never passed, and a master that is down takes only its own parts with it.
 */
export class QuotaParts {
  readonly #tags: string[]
  /** What each part had left when it last answered. */
  #rooms: number[] = []
  /** The hits from before the app was sliced. */
  #earlier: Bucket[] = []
  #closedAt = -Infinity

  constructor(
    private readonly of: (tag: string) => Shard,
    private readonly app: string,
    private readonly window: SharedWindow,
  ) {
    this.#tags = partTags(app)
  }

  /** Closes the window at the app's home, or with `onlyLook` just learns what it holds. */
  async closeHome(onlyLook = false): Promise<void> {
    const aheadMs = onlyLook ? undefined : Math.ceil(this.window.windowMs / 2)
    const call = (key: DeclareKey): object => ({ ...this.#at(key), aheadMs })
    this.#earlier = readBuckets(await this.of(this.app).run<string>(scripts.closeHome, call))
    this.#closedAt = performance.now()
  }

  /** Waits only if the home may have opened again. Leasing goes on even while the home is down. */
  async keepHomeClosed(onlyLook: boolean): Promise<void> {
    const age = (performance.now() - this.#closedAt) / this.window.windowMs
    if (age < 1 / 4) return
    const closing = this.closeHome(onlyLook).catch(ignore)
    if (age >= 1 / 2) await closing
  }

  /** Asks all the parts at once, for as much of `amount` as they have, to be spent within `lifeMs`. */
  async lease(amount: number, limit: number, lifeMs: number): Promise<Leased> {
    const weights = this.#rooms.some((room) => room > 0) ? this.#rooms : this.#tags.map(() => 1)
    const wanted = split(amount, weights)
    const answers = await Promise.allSettled(
      this.#tags.map((tag, part) =>
        this.#leaseAt(tag, part, wanted[part] ?? 0, shareOf(limit, part), lifeMs),
      ),
    )
    const parts = answers.map((answer) => (answer.status === 'fulfilled' ? answer.value : undefined))
    const reached = parts.filter((part) => part !== undefined)
    if (reached.length === 0) throw (answers[0] as PromiseRejectedResult).reason

    const now = Math.min(...reached.map((part) => part.now))
    const windows = parts.map((part, at) => part?.buckets ?? [{ lastHit: now, count: shareOf(limit, at) }])
    this.#rooms = windows.map((buckets, part) => Math.max(0, shareOf(limit, part) - totalOf(buckets)))
    return { grants: reached.map(({ grant }) => grant), buckets: merged(windows, this.window.windowMs), now }
  }

  #at(key: DeclareKey): object {
    return {
      key: key(keyNameOf(this.window)),
      field: windowName(this.window),
      windowMs: this.window.windowMs,
    }
  }

  async #leaseAt(
    tag: string,
    part: number,
    wanted: number,
    limit: number,
    lifeMs: number,
  ): Promise<{ grant: Grant; buckets: Bucket[]; now: number }> {
    const lease = `lease:${randomText(9)}`
    const earlier = shareOfHits(this.#earlier, part)
    const terms = { wanted, limit, lifeMs, earlier, returnWithinMs: lifeMs + MINUTE }
    const call = (more: object) => (key: DeclareKey) => ({ ...this.#at(key), lease: key(lease), ...more })
    const reply = await this.of(tag).run<PartReply>(scripts.lease, call(terms))

    const from = reply.now + lifeMs
    const to = bucketEnd(from, this.window.windowMs)
    // If this fails, the amount is wasted until it leaves the window.
    const giveBack = (amount: number): void =>
      void this.of(tag).run(scripts.giveBack, call({ from, to, amount })).catch(ignore)
    return { grant: { amount: reply.granted, giveBack }, buckets: readBuckets(reply.buckets), now: reply.now }
  }
}
