import { assess, type Bucket, liveBuckets, withHit } from '../sliding-window'
import { type Charge, type Charged, windowKey } from '../charges'
import type { ExpiringTable } from './expiring-table'

/** Makes all the charges or none. */
export function chargeAll(
  table: ExpiringTable<Bucket[]>,
  app: string,
  charges: Charge[],
  now: number,
): Charged {
  const windows = charges.map((charge) => {
    const key = `${app} ${windowKey(charge)}`
    const buckets = liveBuckets(table.get(key), charge.windowMs, now)
    return { key, buckets, charge, usage: assess(buckets, charge, now) }
  })
  const usages = windows.map(({ usage }) => usage)
  if (usages.some(({ exceeded }) => exceeded)) return { outcome: 'over-quota', usages }

  table.ensureRoom(...windows.map(({ key }) => key))
  for (const { key, buckets, charge, usage } of windows) {
    table.set(key, withHit(buckets, charge, now), now + charge.windowMs + 1)
    usage.used += charge.cost
  }
  return { outcome: 'admitted', usages }
}
