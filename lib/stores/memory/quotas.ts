import { type Charge, type Charged, type WindowId, windowKey } from '../charges'
import { thresholdOf } from '../crowd'
import { assess, type Bucket, bucketEnd, liveBuckets, withHit } from '../sliding-window'
import { assessInCrowd, enterInCrowd, payDebts } from './crowd'
import type { ExpiringTable } from './expiring-table'
import type { Windows } from './windows'

type Table = ExpiringTable<Bucket[]>

const expiryOf = ({ windowMs }: WindowId, lastHit: number): number =>
  bucketEnd(lastHit, windowMs) + windowMs + 1

function windowsOf(quotas: Table, debts: Table, app: string, now: number): Windows {
  const tableOf = ({ name }: WindowId): Table => (name.endsWith('debt') ? debts : quotas)
  return {
    now,
    stored: (window) => tableOf(window).get(`${app} ${windowKey(window)}`) ?? [],
    write(window, buckets) {
      const [table, key, newest] = [tableOf(window), `${app} ${windowKey(window)}`, buckets.at(-1)]
      if (!newest) table.delete(key)
      // A tally that finds no room goes unrecorded. That blunts the crowd rule, and passes no limit.
      else if (table.hasRoom(key)) table.set(key, buckets, expiryOf(window, newest.lastHit))
    },
  }
}

/** Makes all the charges or none. Debts last long, so they have a table that no quota depends on. */
export function chargeAll(table: Table, app: string, charges: Charge[], now: number, debts = table): Charged {
  const claims = charges.map((charge) => {
    const key = `${app} ${windowKey(charge)}`
    const buckets = liveBuckets(table.get(key), charge.windowMs, now)
    let usage = assess(buckets, charge, now)
    if (charge.crowd && charge.cost > 0 && usage.used >= thresholdOf(charge.limit)) {
      usage = assessInCrowd(windowsOf(table, debts, app, now), charge, charge.crowd)
    }
    return { key, buckets, charge, usage }
  })
  const usages = claims.map(({ usage }) => usage)
  if (usages.some(({ exceeded }) => exceeded)) return { outcome: 'over-quota', usages }

  table.ensureRoom(...claims.map(({ key }) => key))
  for (const { key, buckets, charge, usage } of claims) {
    table.set(key, withHit(buckets, charge, now), expiryOf(charge, now))
    usage.used += charge.cost
  }
  for (const { charge, usage } of claims) {
    const { crowd, pays, cost } = charge
    if (crowd) enterInCrowd(windowsOf(table, debts, app, now), charge, crowd, usage.used)
    if (pays) payDebts(windowsOf(table, debts, app, now), pays, cost)
  }
  return { outcome: 'admitted', usages }
}
