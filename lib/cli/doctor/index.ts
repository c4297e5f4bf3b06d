import { SECOND } from '../../common/time'
import type { Keyspace } from '../../stores/redis/keyspace'
import { rehearsal, type ServerFacts, serverFacts } from '../../stores/redis/scripts/server'
import type { Shard } from '../../stores/redis/shard'
import { explain } from '../errors'
import { type Finding, P1, P5, P7 } from './finding'
import { checkSettings } from './settings'

interface Trip {
  ms: number
  /** Redis's clock, and how far it was ahead of ours. */
  now: number
  aheadMs: number
}

const TRIPS = 5
const SLOW_TRIP_MS = 100
// The store's default timeout, less the part that it keeps for the reply.
const TOO_SLOW_TRIP_MS = 0.9 * SECOND
const MAX_SKEW_MS = 5 * SECOND

async function rehearse(shard: Shard): Promise<Trip> {
  const [sentAt, start] = [Date.now(), performance.now()]
  const { now, failure } = await shard.run<{ now: number; failure?: string }>(rehearsal, (key) => ({
    key: key('doctor'),
  }))
  if (failure) throw new Error(`A script could not call ${failure}`)
  const ms = performance.now() - start
  return { ms, now, aheadMs: now - (sentAt + ms / 2) }
}

async function info(shard: Shard): Promise<Finding> {
  const { runId } = await shard.run<ServerFacts>(serverFacts, (key) => ({ key: key('doctor') }))
  if (runId) return { check: 'info', status: 'ok', found: 'scripts can tell a restart or a promotion' }
  return {
    check: 'info',
    status: 'lost',
    found: 'scripts cannot read run_id from INFO',
    costs: `${P1} and ${P7}: an id or ticket that was spent just before a restart or a promotion may work once more`,
    fix: 'Allow INFO to this Redis user (+info). Where the host forbids it, turn replicas off, and log every write or none',
  }
}

function clock(trips: Trip[]): Finding {
  const check = 'clock'
  const fix = 'Run NTP on this machine and on every Redis node, set to slew and not to step'
  if (trips.some(({ now }, index) => now < (trips[index - 1]?.now ?? now))) {
    const costs = `${P1} and ${P5}: ids and quota windows are timed by it`
    return { check, status: 'lost', found: "Redis's clock ran backwards", costs, fix }
  }
  const { aheadMs } = trips.reduce((best, trip) => (trip.ms < best.ms ? trip : best))
  const seconds = (Math.abs(aheadMs) / SECOND).toFixed(1)
  const found = `Redis's clock is ${seconds} s ${aheadMs < 0 ? 'behind' : 'ahead of'} this machine's`
  if (Math.abs(aheadMs) <= MAX_SKEW_MS) return { check, status: 'ok', found }
  const costs = `${P5}, if Redis's is the wrong one: when it is corrected, quota windows and logins end early or late`
  return { check, status: 'warning', found, costs, fix }
}

function latency(trips: Trip[]): Finding {
  const median = trips.map(({ ms }) => ms).sort((a, b) => a - b)[trips.length >> 1] ?? 0
  const found = `a script takes ${median.toFixed(1)} ms from here`
  if (median < SLOW_TRIP_MS) return { check: 'latency', status: 'ok', found }
  return {
    check: 'latency',
    status: median < TOO_SLOW_TRIP_MS ? 'warning' : 'lost',
    found,
    costs: 'Service: each request waits this long, and gets 503 after timeoutMs',
    fix: "Run Redis in your servers' region, and look at its SLOWLOG",
  }
}

async function checkScripts(shard: Shard): Promise<Finding[]> {
  try {
    // The first trip also loads the script and learns the clock.
    await rehearse(shard)
    const trips: Trip[] = []
    while (trips.length < TRIPS) trips.push(await rehearse(shard))
    const scripts: Finding = {
      check: 'scripts',
      status: 'ok',
      found: 'they run, with each command that they need',
    }
    return [scripts, await info(shard), clock(trips), latency(trips)]
  } catch (error) {
    return [
      {
        check: 'scripts',
        status: 'lost',
        found: explain(error).replace('\n', ' '),
        costs: 'All service: every login and API call gets 503',
        fix: 'Use a master of Redis 7.0 or later, or of Valkey, with memory free and the ACL in docs/deployment.md',
      },
    ]
  }
}

/** Checks a Redis for all that the promises rest on. A finding that several masters share is given once. */
export async function examine(keyspace: Keyspace): Promise<Finding[]> {
  const shard = keyspace.openShard('*')
  const ofScripts = await checkScripts(shard)
  const ofMasters = await Promise.all((await shard.masters()).map(checkSettings))
  const distinct = new Map([...ofScripts, ...ofMasters.flat()].map((each) => [each.check + each.found, each]))
  // What could not be checked comes last, where it is seen.
  return [...distinct.values()].sort((a, b) => Number(a.unchecked ?? false) - Number(b.unchecked ?? false))
}
