// Reading and resetting a count, wherever slices have put it.
import { type AllowanceStore, type Counter, countsOf } from '../../allowances'
import type { Bucket } from '../../sliding-window'
import { readCounter } from '../allowance-methods'
import { keyNameOf, userKey } from '../charge-format'
import { CLOSED } from '../scripts/leases'
import type { Shard } from '../shard'
import type { Places } from './places'
import { merged, QuotaParts } from './quota-parts'
import { partTags } from './tags'

const isUsers = (counter: Counter): boolean => keyNameOf(counter) === userKey(counter.subject)
const isClosed = (buckets: Bucket[]): boolean => buckets.some(({ count }) => count >= CLOSED)

export function countMethods(
  atShard: AllowanceStore,
  of: (tag: string) => Shard,
  places: Places,
): Pick<AllowanceStore, 'readCounts' | 'resetCounts'> {
  const homeOf = async (app: string, counter: Counter): Promise<string> =>
    isUsers(counter) ? places.recorded(app, counter.subject) : app

  return {
    async readCounts(app, counter, only) {
      const { found, now } = await readCounter(of(await homeOf(app, counter)), counter)
      for (const [span, buckets] of found) {
        if (!isClosed(buckets)) continue
        const parts = await Promise.all(partTags(app).map((tag) => readCounter(of(tag), counter)))
        found.set(
          span,
          merged(
            parts.map((part) => part.found.get(span) ?? []),
            Number(span),
          ),
        )
      }
      return countsOf(found, only, now)
    },

    async resetCounts(app, counter) {
      if (counter.name !== 'client') return atShard.resetCounts(await homeOf(app, counter), counter)
      const { found } = await readCounter(of(app), counter)
      await atShard.resetCounts(app, counter)
      const closed = [...found].filter(([, buckets]) => isClosed(buckets))
      for (const [span] of closed)
        await new QuotaParts(of, app, { ...counter, name: 'client', windowMs: Number(span) }).closeHome()
      if (closed.length > 0) await Promise.all(partTags(app).map((tag) => atShard.resetCounts(tag, counter)))
    },
  }
}
