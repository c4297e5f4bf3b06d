// The crowd rule. Its twin is ../redis/scripts/crowd.ts, and docs/quotas.md explains it.
import type { Charge, Crowd, Tally, Usage, WindowId } from '../charges'
import { STEPS, STEPS_PER_LIMIT, thresholdOf } from '../crowd'
import { type Bucket, timeToFree, totalOf, withHit, withoutHits } from '../sliding-window'

/** One app's windows, at one instant. */
export interface Windows {
  now: number
  read(window: WindowId): Bucket[]
  write(window: WindowId, buckets: Bucket[]): void
}

// A wait of 0 is for a hit that leaves after this very millisecond.
const NO_WAIT = -1

/** The time until a window's count is at most `most`, if nothing is added. */
function timeToReach(windows: Windows, window: WindowId, most: number): number {
  const buckets = windows.read(window)
  const excess = totalOf(buckets) - most
  return excess <= 0 ? NO_WAIT : timeToFree(buckets, excess, window.windowMs, windows.now)
}

/** The time until every tally, with this cost, is within `weight` times its `little`. */
const timeToWeigh = (windows: Windows, tallies: Tally[], weight: number, cost: number): number =>
  Math.max(NO_WAIT, ...tallies.map((tally) => timeToReach(windows, tally, tally.little * weight - cost)))

/**
 * The usage of a quota that has reached its threshold. There are several ways in. Each opens when all its
 * conditions hold, and counts only fall while a caller waits, so the wait is for the first to open.
 */
export function assessInCrowd(windows: Windows, charge: Charge, { tallies, pools }: Crowd): Usage {
  const { limit, cost, windowMs } = charge
  const untilUnder = (level: number): number =>
    timeToReach(windows, charge, Math.min(level - 1, limit - cost))
  const untilRoom = timeToReach(windows, charge, limit - cost)
  const untilLight = timeToWeigh(windows, tallies, 1, cost)

  const waysIn = [[untilUnder(thresholdOf(limit))], [untilRoom, untilLight]]
  for (let step = 1; step <= STEPS; step++) {
    const level = thresholdOf(limit) + Math.floor((step * limit) / STEPS_PER_LIMIT)
    waysIn.push([untilUnder(level), timeToWeigh(windows, tallies, 2 ** (STEPS + 1 - step), cost)])
  }
  if (pools) {
    const untilFullRoom = timeToReach(windows, charge, pools.fullLimit - cost)
    waysIn.push(
      [untilFullRoom, untilLight, timeToWeigh(windows, [pools.light], 1, cost)],
      [untilRoom, timeToWeigh(windows, [pools.heavy], 1, cost)],
    )
  }
  const wait = Math.min(...waysIn.map((conditions) => Math.max(...conditions)))

  const buckets = windows.read(charge)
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
  const add = (tally: Tally, buckets = windows.read(tally)): void =>
    windows.write(tally, withHit(buckets, { windowMs: tally.windowMs, cost }, windows.now))

  if (pools) add(timeToWeigh(windows, tallies, 1, cost) === NO_WAIT ? pools.light : pools.heavy)
  const spent = tallies.find((tally) => totalOf(windows.read(tally)) >= tally.little)
  if (!spent) for (const tally of tallies) add(tally)
  else if (entry === 'renew' && spent === tallies[0]) add(spent, withoutHits(windows.read(spent), cost))
  else add(spent)
}
