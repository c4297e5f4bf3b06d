import { type Charge, type Usage, WINDOW_BUCKETS } from './charges'

/**
 * The hits of one twentieth of a window. All of them count until a whole window after the last,
 * so the count is never too low, and too high by no more than one bucket.
 */
export interface Bucket {
  lastHit: number
  count: number
}

export function liveBuckets(buckets: Bucket[] | undefined, windowMs: number, now: number): Bucket[] {
  return buckets?.filter(({ lastHit }) => now <= lastHit + windowMs) ?? []
}

/** The usage of a window before `charge` is made. */
export function assess(buckets: Bucket[], { limit, windowMs, cost }: Charge, now: number): Usage {
  const used = buckets.reduce((sum, { count }) => sum + count, 0)
  let excess = used + cost - limit
  const exceeded = excess > 0
  const freeing = buckets.find(({ count }) => (excess -= count) <= 0)
  return { used, exceeded, resetMs: (freeing?.lastHit ?? now) + windowMs - now }
}

export function withHit(buckets: Bucket[], { windowMs, cost }: Charge, now: number): Bucket[] {
  const slot = (time: number): number => Math.floor((time * WINDOW_BUCKETS) / windowMs)
  const newest = buckets.at(-1)
  if (!newest || slot(now) > slot(newest.lastHit)) return buckets.concat({ lastHit: now, count: cost })
  return buckets.with(-1, { lastHit: Math.max(now, newest.lastHit), count: newest.count + cost })
}
