// The crowd rule. Its twin is ../redis/scripts/crowd.ts, and docs/quotas.md explains it.
import type { Charge, Crowd, Tally, Usage, WindowId } from '../charges'
import { DEBTORS_PERCENT, percentOf, SCREENS, STEPS, STEPS_PER_LIMIT, thresholdOf } from '../crowd'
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

function addHit(windows: Windows, window: WindowId, cost: number, buckets = liveIn(windows, window)): void {
  windows.write(window, withHit(buckets, { windowMs: window.windowMs, cost }, windows.now))
}

// Not 0, which is a real wait: for a hit that leaves the window after this very millisecond.
const NO_WAIT = -1

/** The time until the buckets hold at most `most`, if nothing is added. */
function timeToReach(buckets: Bucket[], most: number, windowMs: number, now: number): number {
  const excess = totalOf(buckets) - most
  return excess <= 0 ? NO_WAIT : timeToFree(buckets, excess, windowMs, now)
}

/** The time until some tallies, with the cost in hand, each hold no more than `most`. Default: little. */
type Scale = (most?: (little: number) => number) => number

/**
 * Here a hit counts from its bucket's end, as it may in the shared quota.
 * Otherwise a crowd would seem light while it still filled that.
 */
function scaleFor({ stored, now }: Windows, tallies: Tally[], cost: number): Scale {
  const loads = tallies.map((tally) => {
    const { windowMs, little } = tally
    const hits = stored(tally).map(({ lastHit, count }) => ({ lastHit: bucketEnd(lastHit, windowMs), count }))
    return { windowMs, little, buckets: liveBuckets(hits, windowMs, now) }
  })
  return (most = (little) => little) =>
    loads.reduce(
      (wait, { windowMs, little, buckets }) =>
        Math.max(wait, timeToReach(buckets, most(little) - cost, windowMs, now)),
      NO_WAIT,
    )
}

/**
 * The usage of a quota that has reached its threshold. There are several ways in. Each opens when all its
 * conditions hold, and counts only fall while a caller waits, so the wait is for the first to open.
 */
export function assessInCrowd(windows: Windows, charge: Charge, crowd: Crowd): Usage {
  const { limit, cost, windowMs } = charge
  const { tallies, credit, debt, filled, pools } = crowd
  const buckets = liveIn(windows, charge)
  const untilFits = (level: number): number => timeToReach(buckets, level - cost, windowMs, windows.now)
  const untilUnder = (level: number): number => untilFits(Math.min(level - 1 + cost, limit))
  const untilHolds = (window: WindowId, most: number): number =>
    timeToReach(liveIn(windows, window), most, window.windowMs, windows.now)
  const untilTaken = scaleFor(windows, tallies, cost)
  const untilRoom = untilFits(limit)
  const untilLight = untilTaken()

  const waysIn = [[untilUnder(thresholdOf(limit))]]
  for (let step = 1; step <= STEPS; step++) {
    const level = thresholdOf(limit) + Math.floor((step * limit) / STEPS_PER_LIMIT)
    waysIn.push([untilUnder(level), untilTaken((little) => little * 2 ** (STEPS + 1 - step))])
  }
  if (debt && filled) {
    waysIn.push(
      [untilLight, untilRoom, untilHolds(filled, 0)],
      [untilLight, untilRoom, untilHolds(debt, debt.little - cost)],
      [untilLight, untilFits(percentOf(limit, DEBTORS_PERCENT))],
    )
  } else waysIn.push([untilLight, untilRoom])
  if (credit) {
    for (const { screens, percent } of SCREENS) {
      const most = screens * credit.little
      waysIn.push([
        untilFits(percentOf(limit, percent)),
        untilTaken(() => most),
        untilHolds(credit, most - cost),
      ])
    }
  }
  if (pools) {
    waysIn.push(
      [untilFits(pools.fullLimit), untilLight, scaleFor(windows, [pools.light], cost)()],
      [untilRoom, scaleFor(windows, [pools.heavy], cost)()],
    )
  }
  const wait = Math.min(...waysIn.map((conditions) => Math.max(...conditions)))

  const used = totalOf(buckets)
  if (wait === NO_WAIT)
    return { used, exceeded: false, resetMs: timeToFree(buckets, 0, windowMs, windows.now) }
  return { used, exceeded: true, resetMs: wait, ...(untilRoom === NO_WAIT && { crowd: true }) }
}

/** Records a charge that was admitted, and that took the quota's count to `used`. */
export function enterInCrowd(windows: Windows, { limit, cost }: Charge, crowd: Crowd, used: number): void {
  const { entry, credit, debt = credit, filled, pools } = crowd
  if (entry) enterInTallies(windows, crowd, cost)
  if (debt && cost > 0 && used - cost >= thresholdOf(limit)) addHit(windows, debt, cost)
  if (filled && used >= (pools?.fullLimit ?? limit)) addHit(windows, filled, 1)
}

/**
 * If a tally is past little already, it alone grows: one greedy address cannot condemn its network,
 * and a condemned network's fresh addresses make no records.
 */
function enterInTallies(windows: Windows, { tallies, entry, pools }: Crowd, cost: number): void {
  const add = (tally: Tally, buckets?: Bucket[]): void => addHit(windows, tally, cost, buckets)

  if (pools) add(scaleFor(windows, tallies, cost)() === NO_WAIT ? pools.light : pools.heavy)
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
