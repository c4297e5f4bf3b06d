// The crowd rule. Its twin is ../redis/scripts/crowd.ts, and docs/quotas.md explains it.
import type { Charge, Crowd, Tally, Usage, WindowId } from '../charges'
import { STEPS, STEPS_PER_LIMIT, thresholdOf } from '../crowd'
import {
  type Bucket,
  bucketEnd,
  liveBuckets,
  timeToFree,
  totalOf,
  withHit,
  withoutHits,
} from '../sliding-window'

/** One app's windows, at one instant. */
export interface Windows {
  now: number
  /** With any buckets that have left the window since it was last written. */
  stored: (window: WindowId) => Bucket[]
  write(window: WindowId, buckets: Bucket[]): void
}

const liveIn = ({ stored, now }: Windows, window: WindowId): Bucket[] =>
  liveBuckets(stored(window), window.windowMs, now)

// A wait of 0 is for a hit that leaves after this very millisecond.
const NO_WAIT = -1

/** The time until the buckets hold at most `most`, if nothing is added. */
function timeToReach(buckets: Bucket[], most: number, windowMs: number, now: number): number {
  const excess = totalOf(buckets) - most
  return excess <= 0 ? NO_WAIT : timeToFree(buckets, excess, windowMs, now)
}

/**
 * The time until every tally, with this cost, is within `weight` times its `little`. Here a hit counts from
 * its bucket's end, as it may in the shared quota. Otherwise a crowd would seem light while it still filled that.
 */
function timeToWeigh({ stored, now }: Windows, tallies: Tally[], weight: number, cost: number): number {
  const waits = tallies.map((tally) => {
    const { windowMs, little } = tally
    const buckets = stored(tally).map(({ lastHit, count }) => ({
      lastHit: bucketEnd(lastHit, windowMs),
      count,
    }))
    return timeToReach(liveBuckets(buckets, windowMs, now), little * weight - cost, windowMs, now)
  })
  return Math.max(NO_WAIT, ...waits)
}

/**
 * The usage of a quota that has reached its threshold. There are several ways in. Each opens when all its
 * conditions hold, and counts only fall while a caller waits, so the wait is for the first to open.
 */
export function assessInCrowd(windows: Windows, charge: Charge, { tallies, pools }: Crowd): Usage {
  const { limit, cost, windowMs } = charge
  const buckets = liveIn(windows, charge)
  const untilAtMost = (most: number): number => timeToReach(buckets, most, windowMs, windows.now)
  const untilUnder = (level: number): number => untilAtMost(Math.min(level - 1, limit - cost))
  const untilRoom = untilAtMost(limit - cost)
  const untilLight = timeToWeigh(windows, tallies, 1, cost)

  const waysIn = [[untilUnder(thresholdOf(limit))], [untilRoom, untilLight]]
  for (let step = 1; step <= STEPS; step++) {
    const level = thresholdOf(limit) + Math.floor((step * limit) / STEPS_PER_LIMIT)
    waysIn.push([untilUnder(level), timeToWeigh(windows, tallies, 2 ** (STEPS + 1 - step), cost)])
  }
  if (pools) {
    waysIn.push(
      [untilAtMost(pools.fullLimit - cost), untilLight, timeToWeigh(windows, [pools.light], 1, cost)],
      [untilRoom, timeToWeigh(windows, [pools.heavy], 1, cost)],
    )
  }
  const wait = Math.min(...waysIn.map((conditions) => Math.max(...conditions)))

  const used = totalOf(buckets)
  if (wait === NO_WAIT)
    return { used, exceeded: false, resetMs: timeToFree(buckets, 0, windowMs, windows.now) }
  return { used, exceeded: true, resetMs: wait, ...(untilRoom === NO_WAIT && { crowd: true }) }
}

/**
 * Records an admitted charge. If a tally is past little already, it alone grows: one greedy address cannot
 * condemn its network, and a condemned network's fresh addresses make no records.
 */
export function enterInTallies(windows: Windows, { tallies, entry, pools }: Crowd, cost: number): void {
  const add = (tally: Tally, buckets = liveIn(windows, tally)): void =>
    windows.write(tally, withHit(buckets, { windowMs: tally.windowMs, cost }, windows.now))

  if (pools) add(timeToWeigh(windows, tallies, 1, cost) === NO_WAIT ? pools.light : pools.heavy)
  const spent = tallies.find((tally) => totalOf(liveIn(windows, tally)) >= tally.little)
  if (!spent) for (const tally of tallies) add(tally)
  else if (entry === 'renew' && spent === tallies[0]) add(spent, withoutHits(liveIn(windows, spent), cost))
  else add(spent)
}

export function payDebts(windows: Windows, debts: WindowId[], amount: number): void {
  for (const debt of debts) {
    const buckets = liveIn(windows, debt)
    if (buckets.length > 0) windows.write(debt, withoutHits(buckets, amount))
  }
}
