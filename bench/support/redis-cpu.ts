// Reads how much of its own CPU time a Redis server spends on calls.
import { clientOf, type RedisServer } from '../../harness/redis'

export const USERS = 500
export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 21)

export type Call = () => Promise<unknown>

/** Makes a function that tells how many microseconds of CPU a server has used. */
export async function cpuClock(redis: RedisServer): Promise<() => Promise<number>> {
  const client = await clientOf(redis.url)
  return async () => {
    const figures = (await client.info('cpu')).matchAll(/^used_cpu_(?:sys|user):([\d.]+)/gm)
    return [...figures].reduce((sum, [, seconds]) => sum + Number(seconds) * 1e6, 0)
  }
}

export async function inTurn(calls: Call[], atOnce = 1): Promise<void> {
  for (let from = 0; from < calls.length; from += atOnce)
    await Promise.all(calls.slice(from, from + atOnce).map((call) => call()))
}
