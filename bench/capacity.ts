// What grows with what. Arguments choose parts: login, list, logins, limits, requests, addresses.
import { redisStore } from 'express-spa-guard'
import { clientOf, type RedisServer, startRedis } from '../harness/redis'
import { rollingCaller, type SignIn, startLogins } from './support/callers'
import { listMemory } from './support/list-memory'
import { type Caller, measure } from './support/load'
import { CONNECTIONS } from './support/names'
import { median, printTable, runBenchmark, whole, withSpread } from './support/report'
import { type Contender, race, type Result, ratios } from './support/rounds'
import { redisFigure, startStack } from './support/servers'
import type { StackName } from './support/stacks'

const MILLION = 1_000_000
const LONGEST_MS = 600_000
const megabytes = (bytes: number): string => (bytes / MILLION).toFixed(1)

async function withLogins(): Promise<{ redis: RedisServer; signIn: SignIn }> {
  const redis = await startRedis()
  return {
    redis,
    signIn: await startLogins(redisStore({ client: await clientOf(redis.url), timeoutMs: 10_000 })),
  }
}

/** Makes `count` things, dealt out as a share for each connection. */
function shares<T>(count: number, make: (index: number) => Promise<T>): Promise<T[][]> {
  return Promise.all(
    Array.from({ length: CONNECTIONS }, async (_, first) => {
      const share: T[] = []
      for (let index = first; index < count; index += CONNECTIONS) share.push(await make(index))
      return share
    }),
  )
}

/** Every login is another user's, and the calls go round them all. */
async function contender(name: string, stack: StackName, logins: number): Promise<Contender> {
  const { redis, signIn } = await withLogins()
  const server = await startStack(stack, redis)
  const tokens = await shares(logins, async (index) => (await signIn(`user-${index}`, { lanes: 1 })).tokens)
  return {
    ...server,
    name,
    redis,
    status: 200,
    callers: tokens.map((share) => rollingCaller(share.flat(), server.origin)),
  }
}

async function compare(title: string, contenders: Contender[]): Promise<void> {
  const results = await race(contenders)
  printTable(
    title,
    results.map((result) => ({
      With: result.name,
      'µs/request': whole(MILLION / median(result.rounds.map(({ perSecond }) => perSecond))),
      'Time ÷ first row': withSpread(ratios(results[0] as Result, result)),
    })),
  )
}

async function heapGrowth(
  title: string,
  stack: StackName,
  redis: RedisServer,
  makeCallers: (origin: string) => Promise<Caller[]>,
): Promise<void> {
  const server = await startStack(stack, redis)
  const load = {
    origin: server.origin,
    callers: await makeCallers(server.origin),
    status: 200,
    durationMs: LONGEST_MS,
  }
  const before = await server.heapBytes()
  const rows = []
  for (let total = 0; total < MILLION;) {
    total += (await measure({ ...load, requests: MILLION / 5 })).requests
    rows.push({ Requests: whole(total), 'Heap growth, MB': megabytes((await server.heapBytes()) - before) })
  }
  printTable(title, rows)
}

const PARTS: Record<string, () => Promise<void>> = {
  async login() {
    const LOGINS = 2000
    const { redis, signIn } = await withLogins()
    const { origin } = await startStack('apiGuard', redis)
    const used = (): Promise<number> => redisFigure(redis, /used_memory:(\d+)/)
    const useEveryLane = (tokens: string[][][]): Promise<unknown> =>
      Promise.all(
        tokens.map((share) => {
          const [callers, requests] = [[rollingCaller(share.flat(), origin)], share.flat().length]
          return measure({ origin, callers, requests, status: 200, durationMs: LONGEST_MS })
        }),
      )
    // Loads the scripts and sizes the buffers, which are no login's own.
    await useEveryLane(await shares(CONNECTIONS, async () => (await signIn('first')).refresh()))

    const before = await used()
    const rows: Record<string, string>[] = []
    const record = async (State: string): Promise<unknown> =>
      rows.push({ State, Bytes: whole(((await used()) - before) / LOGINS) })
    const logins = await shares(LOGINS, (index) => signIn(`user-${index}`))
    await record('Just signed in')
    await useEveryLane(logins.map((share) => share.map(({ tokens }) => tokens)))
    await record('All 8 lanes used')
    await useEveryLane(
      await Promise.all(logins.map((share) => Promise.all(share.map((login) => login.refresh())))),
    )
    await record('Refreshed, and all 8 used again')
    printTable("Redis's memory for a login, each of another user", rows)
  },

  list: listMemory,

  async logins() {
    await compare('Live logins', [
      await contender('10,000', 'apiGuard', 10_000),
      await contender('100,000', 'apiGuard', 100_000),
    ])
  },

  async limits() {
    const withLimit = (limit: '100' | '1,000,000'): Promise<Contender> =>
      contender(limit, `apiGuard, limit ${limit}`, 1024)
    await compare("The user's limit", [await withLimit('100'), await withLimit('1,000,000')])
  },

  async requests() {
    const { redis, signIn } = await withLogins()
    await heapGrowth('apiGuard on Redis', 'apiGuard', redis, async (origin) =>
      (await shares(CONNECTIONS, (index) => signIn(`user-${index}`)))
        .flat()
        .map(({ tokens }) => rollingCaller(tokens, origin)),
    )
  },

  async addresses() {
    let visitor = 0
    // Each is a /56 of its own, which is the longest kind of key.
    const nextAddress = (): string =>
      `2001:db8:${(++visitor >> 8).toString(16)}:${(visitor & 255).toString(16)}00::1`
    const caller: Caller = {
      request: () => ({ path: '/', headers: `X-Forwarded-For: ${nextAddress()}\r\n` }),
    }
    const callers = Array.from({ length: CONNECTIONS }, () => caller)
    const stack = 'spaHost in memory, counting for an hour'
    await heapGrowth('spaHost in memory, each request from a new address', stack, await startRedis(), () =>
      Promise.resolve(callers),
    )
  },
}

runBenchmark(PARTS)
