// A crowd attacks one quota, while honest callers ask for a tenth of it.
import { setImmediate } from 'node:timers/promises'
import type { Caller, Target } from './attack-targets'
import { type Crowd, inOwnNetwork } from './crowds'
import { type QuotaName, QUOTAS, TICKS_PER_WINDOW, WINDOW_MS } from './defaults'
import { onSimulatedClock } from './in-process'
import { type TacticName, TACTICS } from './tactics'

export { WINDOW_MS }

const CALLS_PER_VISIT = { anonymous: 1, signedIn: 2, api: 5 }

/** How many windows of honest traffic come before the attack. */
const WARM_UP = 2

/** Ticks between workers of one pace. Attacks come in waves, so the moment in the window matters. */
const WORKERS_APART = 13

export interface CrowdRun {
  quota: QuotaName
  /** Called once the clock is simulated. */
  target: () => Target
  crowd: Crowd
  tactic: TacticName
  windows: number
  /** Default: callers of the attackers' kind. */
  honest?: QuotaName
  /** What the visitors ask for, as a part of the limit. Default: a tenth. */
  load?: number
  /** What a visitor asks for, all at once. */
  callsPerVisit?: number
  /** Users who stay for the whole run, by how many requests each makes in a window. */
  workers?: number[]
  /** Honest traffic starts only with the attack, so it holds none of the quota yet. */
  isCold?: boolean
  /** Called before the simulated clock stops. */
  atEnd?: () => void
}

export interface Served {
  /** For each window, the part of the visits that was served whole. */
  visits: number[]
  /** For each window, the part of the visitors' requests that was served. */
  requests: number[]
  /** For each worker, the part of its requests that was served. */
  workers: number[]
}

/** Each comes once, from a network of their own. A third of the new users abandon the login page. */
function visitor(kind: QuotaName, index: number): Caller {
  const [address, user] = [inOwnNetwork('honest', index), `user ${index}`]
  if (kind !== 'anonymous') return { address, user }
  return index % 3 === 0 ? { address, onlyLooks: true } : { address, finishesAs: user }
}

/** How many of the things that come `perWindow` times in a window fall in this tick. */
export const dueIn = (tick: number, perWindow: number): number =>
  Math.floor(((tick + 1) * perWindow) / TICKS_PER_WINDOW) - Math.floor((tick * perWindow) / TICKS_PER_WINDOW)

/** Makes the attempts, and gives the part that was served. */
class Score {
  #asked = 0
  #served = 0

  /** Returns how many of these were served. */
  async add(times: number, attempt: () => Promise<boolean>): Promise<number> {
    const before = this.#served
    for (this.#asked += times; times > 0; times--) if (await attempt()) this.#served++
    return this.#served - before
  }

  get part(): number {
    return this.#served / this.#asked
  }
}

export const simulate = (run: CrowdRun): Promise<Served> =>
  onSimulatedClock(async (clock) => {
    const { honest = run.quota, callsPerVisit = CALLS_PER_VISIT[honest], load = 0.1 } = run
    const target = run.target()
    const attack = TACTICS[run.tactic]({ ...run, target })
    const visitsPerWindow = Math.round(QUOTAS[honest].limit * load) / callsPerVisit
    const workers = (run.workers ?? []).map((pace, index, paces) => ({
      pace,
      user: `worker ${index}`,
      ticksAhead: WORKERS_APART * (index - paces.indexOf(pace)),
      score: new Score(),
    }))
    const [visits, requests]: [number[], number[]] = [[], []]
    let visitors = 0

    async function visit(calls: Score): Promise<boolean> {
      const caller = visitor(honest, visitors++)
      return (await calls.add(callsPerVisit, () => target(caller))) === callsPerVisit
    }

    async function work(tick: number): Promise<void> {
      for (const { pace, user, ticksAhead, score } of workers) {
        await score.add(dueIn(tick + ticksAhead, pace), () => target({ address: '192.0.2.1', user }))
      }
    }

    for (let window = run.isCold ? 0 : -WARM_UP; window < run.windows; window++) {
      const [whole, calls] = [new Score(), new Score()]
      const visitIn = (tick: number): Promise<number> =>
        whole.add(dueIn(tick, visitsPerWindow), () => visit(calls))
      for (let tick = window * TICKS_PER_WINDOW; tick < (window + 1) * TICKS_PER_WINDOW; tick++) {
        if (window >= 0) await attack()
        // Whoever comes last in a tick loses its races, so visitors and workers take turns at that.
        if (window % 2 === 0) await visitIn(tick)
        if (window >= 0) await work(tick)
        if (window % 2 !== 0) await visitIn(tick)
        clock.advance(WINDOW_MS / TICKS_PER_WINDOW)
      }
      if (window >= 0) {
        visits.push(whole.part)
        requests.push(calls.part)
      }
      // Lets the store sweep.
      await setImmediate()
    }
    run.atEnd?.()
    return { visits, requests, workers: workers.map(({ score }) => score.part) }
  })

/** For each window of a cold run, the part of the honest requests that was served. */
export const crowdRun = async (run: CrowdRun): Promise<number[]> =>
  (await simulate({ ...run, isCold: true })).requests

/**
 * No attacker: an office of 200 behind one address arrives over three windows, and a third abandon the
 * login page. Everyone else is signed in. Returns the part of each that was served.
 */
export const officeRun = (
  makeTarget: () => Target,
  othersPerWindow: number,
): Promise<{ office: number; others: number }> =>
  onSimulatedClock(async (clock) => {
    const [target, staff, windows] = [makeTarget(), 200, 3]
    const served = { office: 0, others: 0 }
    let others = 0
    for (let index = 0; index < staff; index++, clock.advance((windows * WINDOW_MS) / staff)) {
      for (; others < (index * windows * othersPerWindow) / staff; others++) {
        if (await target(visitor('signedIn', staff + others))) served.others++
      }
      if (await target({ ...visitor('anonymous', index), address: '192.0.2.1' })) served.office++
    }
    return { office: served.office / staff, others: served.others / others }
  })
