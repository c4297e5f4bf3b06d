import type { RedisServer } from '../../harness/redis'
import { type Load, measure, type Measurement } from './load'
import { redisFigure } from './servers'

export interface Contender extends Pick<Load, 'origin' | 'callers' | 'status'> {
  name: string
  redis: RedisServer
}

export interface Result {
  name: string
  rounds: Measurement[]
  /** Scripts sent. Every stack here reaches Redis through scripts alone. */
  commandsPerRequest: number
}

export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 15)
const ROUND_MS = 1000
const WARM_UP_MS = 3000

const scriptsRun = (redis: RedisServer): Promise<number> =>
  redisFigure(redis, /cmdstat_eval(?:sha)?:calls=(\d+)/)

/** Short rounds in alternating order, so that a noisy moment falls on all contenders alike. */
export async function race(contenders: Contender[]): Promise<Result[]> {
  const entries = contenders.map((contender) => ({ contender, rounds: [] as Measurement[], commands: 0 }))
  for (const contender of contenders) await measure({ ...contender, durationMs: WARM_UP_MS })

  for (let round = 0; round < ROUNDS; round++) {
    for (const entry of round % 2 ? entries.toReversed() : entries) {
      const before = await scriptsRun(entry.contender.redis)
      entry.rounds.push(await measure({ ...entry.contender, durationMs: ROUND_MS }))
      entry.commands += (await scriptsRun(entry.contender.redis)) - before
    }
  }
  return entries.map(({ contender, rounds, commands }) => ({
    name: contender.name,
    rounds,
    commandsPerRequest: commands / rounds.reduce((sum, { requests }) => sum + requests, 0),
  }))
}

/** Round by round. */
export const ratios = (result: Result, to: Result): number[] =>
  result.rounds.map(({ perSecond }, round) => perSecond / (to.rounds[round]?.perSecond ?? NaN))
