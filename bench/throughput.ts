// Our middlewares beside the stacks that they replace. Arguments choose races: api, dpop, host, flood.
import { redisStore } from 'express-spa-guard'
import { clientOf, startRedis } from '../harness/redis'
import { newDpopKey, reusingCaller, rollingCaller, type SignIn, startLogins } from './support/callers'
import type { Caller } from './support/load'
import { CONNECTIONS } from './support/names'
import { median, printTable, runBenchmark, whole, withSpread } from './support/report'
import { type Contender, race, ratios, type Result } from './support/rounds'
import { startStack } from './support/servers'
import type { StackName } from './support/stacks'

type MakeCaller = (user: string, origin: string, signIn: SignIn) => Caller | Promise<Caller>
type Entry = [stack: StackName, status: number, makeCaller: MakeCaller]

const visiting =
  (path: string): MakeCaller =>
  () => ({ request: () => ({ path }) })
const reusing: MakeCaller = (user, origin) => reusingCaller(user, origin)
const reusingWithDpop: MakeCaller = (user, origin) => reusingCaller(user, origin, newDpopKey())
const rolling: MakeCaller = async (user, origin, signIn) => rollingCaller((await signIn(user)).tokens, origin)
const rollingWithDpop: MakeCaller = async (user, origin, signIn) => {
  const key = newDpopKey()
  return rollingCaller((await signIn(user, { key })).tokens, origin, key)
}

/** Ours comes first in each. */
const RACES: Record<string, Entry[]> = {
  api: [
    ['apiGuard', 200, rolling],
    ['jsonwebtoken + 2 rate-limiter-flexible', 200, reusing],
    ['the same, with our dictionary mode', 200, reusing],
    ['express-jwt + 2 express-rate-limit', 200, reusing],
    ['express-oauth2-jwt-bearer + 2 express-rate-limit', 200, reusing],
  ],
  dpop: [
    ['apiGuard', 200, rollingWithDpop],
    ['express-oauth2-jwt-bearer + 2 express-rate-limit', 200, reusingWithDpop],
  ],
  host: [
    ['spaHost', 200, visiting('/')],
    ['express.static', 200, visiting('/')],
  ],
  flood: [
    ['spaHost, banned', 403, visiting('/')],
    ['rate-limiter-flexible, blocking in memory', 429, visiting('/')],
    ['express-rate-limit, refusing', 429, visiting('/')],
  ],
}

async function runRace(title: string, entries: Entry[]): Promise<void> {
  const redis = await startRedis()
  const signIn = await startLogins(redisStore({ client: await clientOf(redis.url) }))
  const contenders: Contender[] = []
  for (const [name, status, makeCaller] of [...entries, ['bare', 200, visiting('/orders')] satisfies Entry]) {
    const { origin } = await startStack(name, redis)
    const callers = Array.from({ length: CONNECTIONS }, async (_, index) =>
      makeCaller(`user-${index}`, origin, signIn),
    )
    contenders.push({ name, origin, status, redis, callers: await Promise.all(callers) })
  }

  const results = await race(contenders)
  const [ours, bare] = [results[0], results.at(-1)] as [Result, Result]
  printTable(
    title,
    results.map((result) => ({
      Stack: result.name,
      'Requests/s': whole(median(result.rounds.map(({ perSecond }) => perSecond))),
      'Share of bare': result === bare ? '' : withSpread(ratios(result, bare)),
      'Ours ÷ this': result === ours || result === bare ? '' : withSpread(ratios(ours, result)),
      'p99 ms': median(result.rounds.map(({ p99Ms }) => p99Ms)).toFixed(1),
      'Commands/request': result.commandsPerRequest.toFixed(3),
    })),
  )
}

runBenchmark(
  Object.fromEntries(Object.entries(RACES).map(([name, entries]) => [name, () => runRace(name, entries)])),
)
