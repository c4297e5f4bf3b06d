// What an API call costs Redis, in its own CPU time. Arguments choose parts: lone, batches, masters.
import slotOf from 'cluster-key-slot'
import { redisStore } from 'express-spa-guard'
import Ioredis from 'ioredis'
import { RateLimiterRedis } from 'rate-limiter-flexible'
import { createCluster } from 'redis'
import { onCleanup } from '../harness/cleanup'
import { clientOf, connected, type RedisServer, startCluster, startRedis } from '../harness/redis'
import { ROOMY } from './support/names'
import { median, printTable, runBenchmark, whole, withSpread } from './support/report'
import { type StoreCaller, storeCallers } from './support/store-calls'

const USERS = 500
const SLICES = 24
const SPREADS: [masters: number, slices?: number][] = [[1], [3], [1, SLICES], [3, SLICES], [6, SLICES]]
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 21)

type Call = () => Promise<unknown>

/** Makes a function that tells how many microseconds of CPU a server has used. */
async function cpuClock(redis: RedisServer): Promise<() => Promise<number>> {
  const client = await clientOf(redis.url)
  return async () => {
    const figures = (await client.info('cpu')).matchAll(/^used_cpu_(?:sys|user):([\d.]+)/gm)
    return [...figures].reduce((sum, [, seconds]) => sum + Number(seconds) * 1e6, 0)
  }
}

async function inTurn(calls: Call[], atOnce = 1): Promise<void> {
  for (let from = 0; from < calls.length; from += atOnce)
    await Promise.all(calls.slice(from, from + atOnce).map((call) => call()))
}

function flexibleCallers(options: { storeClient: unknown; useRedisPackage?: boolean }): Call[] {
  const limiter = (keyPrefix: string): RateLimiterRedis =>
    new RateLimiterRedis({ ...options, keyPrefix, points: ROOMY.limit, duration: 60 })
  const [perUser, perClient] = [limiter('user'), limiter('client')]
  return Array.from(
    { length: USERS },
    (_, index) => () => Promise.all([perUser.consume(`user-${index}`), perClient.consume('shop')]),
  )
}

interface Spread {
  runRound(): Promise<void>
  row(): Record<string, string | number>
}

/** One app on a Cluster of its own. */
async function startSpread(masters: number, slices?: number): Promise<Spread> {
  const nodes = await startCluster(0, masters)
  const client = await connected(createCluster({ rootNodes: [{ url: (nodes[0] as RedisServer).url }] }))
  const store = redisStore({ client, slices, timeoutMs: 10_000 })
  const mixed = await storeCallers(store, 4 * USERS)
  const clocks = await Promise.all(nodes.map(cpuClock))
  await inTurn(mixed)

  // Masters that take turns on one core keep emptying each other's caches. Sorted, each has it for a while.
  const slotFor = ({ user }: StoreCaller): number => slotOf(store.sliceOf?.('shop', user) ?? '')
  const sorted = mixed.toSorted((a, b) => slotFor(a) - slotFor(b))

  /** Each master's microseconds for each call of the app. */
  async function costsOf(calls: Call[]): Promise<number[]> {
    const before = await Promise.all(clocks.map((cpu) => cpu()))
    await inTurn(calls)
    return Promise.all(clocks.map(async (cpu, at) => ((await cpu()) - (before[at] ?? 0)) / calls.length))
  }

  const rounds: Record<'sorted' | 'mixed', number[]>[] = []
  const busiest = (order: 'sorted' | 'mixed'): string =>
    median(rounds.map((round) => Math.max(...round[order]))).toFixed(1)
  const busiestShare = (costs: number[]): number => Math.max(...costs) / costs.reduce((a, b) => a + b)
  return {
    async runRound() {
      rounds.push({ sorted: await costsOf(sorted), mixed: await costsOf(mixed) })
    },
    row: () => ({
      Masters: masters,
      Slices: slices ?? 'none',
      "The busiest master's share": `${whole(100 * median(rounds.map((round) => busiestShare(round.mixed))))}%`,
      'Its µs for each call, sorted': busiest('sorted'),
      Mixed: busiest('mixed'),
    }),
  }
}

const PARTS: Record<string, () => Promise<void>> = {
  async lone() {
    const redis = await startRedis()
    const cpu = await cpuClock(redis)
    const [nodeRedis, ioredis] = [await clientOf(redis.url), new Ioredis(redis.url)]
    onCleanup(() => ioredis.disconnect())

    async function perCall(calls: Call[]): Promise<number> {
      const before = await cpu()
      await inTurn(calls)
      return ((await cpu()) - before) / calls.length
    }

    const rows = []
    for (const [Client, client] of [['node-redis', nodeRedis] as const, ['ioredis', ioredis] as const]) {
      const ours = await storeCallers(redisStore({ client, prefix: `${Client}:`, timeoutMs: 10_000 }), USERS)
      const peer = flexibleCallers({ storeClient: client, useRedisPackage: client === nodeRedis })
      await inTurn([...ours, ...peer])
      const rounds = []
      while (rounds.length < ROUNDS) rounds.push({ ours: await perCall(ours), peer: await perCall(peer) })
      rows.push({
        Client,
        'apiGuard, µs': median(rounds.map((round) => round.ours)).toFixed(1),
        'Two rate-limiter-flexible, µs': median(rounds.map((round) => round.peer)).toFixed(1),
        Ratio: withSpread(rounds.map((round) => round.ours / round.peer)),
      })
    }
    printTable("Redis's CPU time for one call in flight", rows)
  },

  async batches() {
    const redis = await startRedis()
    const cpu = await cpuClock(redis)
    const calls = await storeCallers(
      redisStore({ client: await clientOf(redis.url), timeoutMs: 10_000 }),
      512,
    )
    const rows = []
    for (const batch of [1, 2, 4, 16, 128]) {
      const before = await cpu()
      for (let round = 0; round < ROUNDS; round++) await inTurn(calls, batch)
      const perCall = ((await cpu()) - before) / (ROUNDS * calls.length)
      rows.push({
        'Calls in a command': batch,
        'µs a call': perCall.toFixed(1),
        "Calls in a second of Redis's CPU": whole(1e6 / perCall),
      })
    }
    printTable('One shard', rows)
  },

  async masters() {
    const spreads = []
    for (const [masters, slices] of SPREADS) spreads.push(await startSpread(masters, slices))
    // All take turns, so that a slow moment of the machine falls on them alike.
    for (let round = 0; round < ROUNDS; round++) for (const spread of spreads) await spread.runRound()
    printTable(
      'One app, one call in flight',
      spreads.map((spread) => spread.row()),
    )
  },
}

runBenchmark(PARTS)
