import type { RedisServer } from '../../harness/redis'
import { type Load, measure, type Measurement } from './load'
import { redisFigure } from './servers'

export interface Contender extends Pick<Load, 'origin' | 'callers' | 'status'> {
  name: string
  redis: RedisServer
  /** The server's CPU time so far. */
  cpuMicroseconds?: () => Promise<number>
}

/** For each request. */
interface Costs {
  /** Scripts sent. Every stack here reaches Redis through scripts alone. */
  commands: number
  /** CPU time in the server and in Redis. */
  cpuMicroseconds: number
  redisMicroseconds: number
}

export type Round = Measurement & Costs

export interface Result {
  name: string
  rounds: Round[]
}

export interface Pace {
  rounds: number
  roundMs: number
  warmUpMs: number
}

export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 15)
export const DEFAULT_PACE: Pace = { rounds: ROUNDS, roundMs: 500, warmUpMs: 5000 }

const costsSoFar = async ({ redis, cpuMicroseconds }: Contender): Promise<Costs> => ({
  commands: await redisFigure(redis, /cmdstat_eval(?:sha)?:calls=(\d+)/),
  redisMicroseconds: 1e6 * (await redisFigure(redis, /used_cpu_(?:sys|user):([\d.]+)/)),
  cpuMicroseconds: (await cpuMicroseconds?.()) ?? NaN,
})

async function runRound(contender: Contender, durationMs: number): Promise<Round> {
  const before = await costsSoFar(contender)
  const measured = await measure({ ...contender, durationMs })
  const after = await costsSoFar(contender)
  const each = (cost: keyof Costs): number => (after[cost] - before[cost]) / measured.requests
  return {
    ...measured,
    commands: each('commands'),
    cpuMicroseconds: each('cpuMicroseconds'),
    redisMicroseconds: each('redisMicroseconds'),
  }
}

/** Short rounds in alternating order, so that a noisy moment falls on all contenders alike. */
export async function race(contenders: Contender[], pace = DEFAULT_PACE): Promise<Result[]> {
  const entries = contenders.map((contender) => ({ contender, rounds: [] as Round[] }))
  for (const contender of contenders) await measure({ ...contender, durationMs: pace.warmUpMs })

  for (let round = 0; round < pace.rounds; round++) {
    for (const { contender, rounds } of round % 2 ? entries.toReversed() : entries) {
      rounds.push(await runRound(contender, pace.roundMs))
    }
  }
  return entries.map(({ contender, rounds }) => ({ name: contender.name, rounds }))
}

/** Round by round. */
export const ratios = (result: Result, to: Result, figure: keyof Round = 'perSecond'): number[] =>
  result.rounds.map((ours, round) => ours[figure] / (to.rounds[round]?.[figure] ?? NaN))
