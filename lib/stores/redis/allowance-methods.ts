import {
  type AllowanceStore,
  type Counter,
  counterName,
  countsOf,
  parseSpan,
  type Span,
  takenFrom,
} from '../allowances'
import type { Bucket } from '../sliding-window'
import { keyNameOf } from './charge-format'
import * as scripts from './scripts/allowances'
import { readBuckets } from './scripts/buckets'
import type { Script } from './scripts/script'
import type { Shard } from './shard'

interface TakeReply {
  now: number
  buckets: string
  resets: number
}

function run<T>(shard: Shard, script: Script, counter: Counter, more: object = {}): Promise<T> {
  return shard.run(script, (key) => ({
    ...more,
    key: key(keyNameOf(counter)),
    counter: counterName(counter),
  }))
}

/** The live buckets of each of a counter's spans, and the shard's time. */
export async function readCounter(
  shard: Shard,
  counter: Counter,
): Promise<{ found: Map<Span, Bucket[]>; now: number }> {
  const { now, counts } = await run<{ now: number; counts: Record<string, string> }>(
    shard,
    scripts.read,
    counter,
  )
  const found = Object.entries(counts).map(([span, text]) => [parseSpan(span), readBuckets(text)] as const)
  return { found: new Map(found), now }
}

/** `of` gives an app's shard. */
export function allowanceMethods(of: (app: string) => Shard): AllowanceStore {
  return {
    async takeAllowance(app, allowance) {
      const { span, limit, cost } = allowance

      const reply = await run<TakeReply>(of(app), scripts.take, allowance, { span: `${span}`, limit, cost })
      return takenFrom(readBuckets(reply.buckets), allowance, reply.now, reply.resets)
    },

    async refundAllowance(app, allowance, receipt) {
      const { span, cost } = allowance
      await run(of(app), scripts.refund, allowance, { ...receipt, span: `${span}`, cost })
    },

    async readCounts(app, counter, span) {
      const { found, now } = await readCounter(of(app), counter)
      return countsOf(found, span, now)
    },

    async resetCounts(app, counter) {
      await run(of(app), scripts.reset, counter, { isRefundable: counter.name === 'custom' })
    },
  }
}
