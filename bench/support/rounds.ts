import type { RedisServer } from '../../harness/redis'
import { type Load, measure, type Measurement } from './load'
import { median } from './report'
import { redisFigure } from './servers'

export interface Contender extends Pick<Load, 'origin' | 'callers' | 'status'> {
  name: string
  redis: RedisServer
  /** The server's CPU time so far. */
  cpuMicroseconds?: () => Promise<number>
}

export interface Result {
  name: string
  rounds: Measurement[]
  /** Scripts sent. Every stack here reaches Redis through scripts alone. */
  commandsPerRequest: number
  /** CPU time for each request, in the server and in Redis. A busy machine disturbs it less than it does rates. */
  cpuMicroseconds: number
  redisMicroseconds: number
}

export interface Pace {
  rounds: number
  roundMs: number
  warmUpMs: number
}

export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 15)
export const DEFAULT_PACE: Pace = { rounds: ROUNDS, roundMs: 1000, warmUpMs: 3000 }

type Costs = Record<'commands' | 'cpu' | 'redisCpu', number>
type Round = Measurement & Costs

const costsSoFar = async ({ redis, cpuMicroseconds }: Contender): Promise<Costs> => ({
  commands: await redisFigure(redis, /cmdstat_eval(?:sha)?:calls=(\d+)/),
  redisCpu: 1e6 * (await redisFigure(redis, /used_cpu_(?:sys|user):([\d.]+)/)),
  cpu: (await cpuMicroseconds?.()) ?? NaN,
})

async function runRound(contender: Contender, durationMs: number): Promise<Round> {
  const before = await costsSoFar(contender)
  const measured = await measure({ ...contender, durationMs })
  const after = await costsSoFar(contender)
  const each = (cost: keyof Costs): number => (after[cost] - before[cost]) / measured.requests
  return { ...measured, commands: each('commands'), cpu: each('cpu'), redisCpu: each('redisCpu') }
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
  return entries.map(({ contender, rounds }) => ({
    name: contender.name,
    rounds,
    commandsPerRequest: median(rounds.map(({ commands }) => commands)),
    cpuMicroseconds: median(rounds.map(({ cpu }) => cpu)),
    redisMicroseconds: median(rounds.map(({ redisCpu }) => redisCpu)),
  }))
}

/** Round by round. */
export const ratios = (result: Result, to: Result): number[] =>
  result.rounds.map(({ perSecond }, round) => perSecond / (to.rounds[round]?.perSecond ?? NaN))
