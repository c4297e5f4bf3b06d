// A crowd attacks one quota, while honest callers ask for a tenth of it.
import { setImmediate } from 'node:timers/promises'
import type { Caller, Target } from './attack-targets'
import { type Crowd, inOwnNetwork } from './crowds'
import { onSimulatedClock } from './in-process'

export const WINDOW_MS = 60_000
const TICKS_PER_WINDOW = 50

/** The defaults, as an attacker would read them in the docs, and what an honest caller does on one visit. */
export const QUOTAS = {
  anonymous: { limit: 1000, share: 100, little: 2, callsPerVisit: 1 },
  signedIn: { limit: 1000, share: 100, little: 2, callsPerVisit: 2 },
  api: { limit: 30_000, share: 300, little: 6, callsPerVisit: 5 },
}

type Quota = (typeof QUOTAS)['api']
type Attempt = (member: number) => Promise<boolean>

/** Makes the attacker's move for one tick. It moves before the honest callers, so it wins every race. */
type Tactic = (attempt: Attempt, size: number, quota: Quota) => () => Promise<void>

/** Members take turns, so the next is always one who has taken least. A few refusals in a row end the move. */
function inTurn(attempt: Attempt, size: number): () => Promise<void> {
  let next = 0
  return async () => {
    for (let refusals = 0; refusals < 3;) {
      if (await attempt((next + refusals) % size)) [next, refusals] = [next + refusals + 1, 0]
      else refusals++
    }
  }
}

export const TACTICS = {
  greedy: inTurn,

  /** Each member takes all it can before the next begins. */
  'one by one': (attempt, size) => {
    let next = 0
    return async () => {
      for (let idle = 0; idle < 3; next++) {
        idle++
        while (await attempt(next % size)) idle = 0
      }
    }
  },

  /** A steady pace, whatever the answers: each just within its share, and together 1.2 times the quota at most. */
  patient: (attempt, size, { limit, share }) => {
    const perTick = Math.min(size * share * 0.95, limit * 1.2) / TICKS_PER_WINDOW
    let [next, due] = [0, 0]
    return async () => {
      for (due += perTick; next < due; next++) await attempt(next % size)
    }
  },

  /** Knows the rule. A few members fill all that heavy callers may have, and the rest are saved for the last part. */
  informed: (attempt, size, { limit, share, little }) => {
    const heavies = Math.min(size, Math.ceil((0.8 * limit) / share))
    const fill = inTurn(attempt, heavies)
    let spent = 0
    const nextFresh = (): number => heavies + (Math.floor(spent / little) % (size - heavies))
    return async () => {
      await fill()
      while (size > heavies && (await attempt(nextFresh()))) spent++
    }
  },
} satisfies Record<string, Tactic>

export interface CrowdRun {
  quota: keyof typeof QUOTAS
  /** Called once the clock is simulated. */
  target: () => Target
  crowd: Crowd
  tactic: keyof typeof TACTICS
  windows: number
  /** Default: callers of the attackers' kind. */
  honest?: keyof typeof QUOTAS
}

/** Each comes once, from a network of their own. A third of the new users abandon the login page. */
function visitor(kind: keyof typeof QUOTAS, index: number): Caller {
  const [address, user] = [inOwnNetwork('honest', index), `user ${index}`]
  if (kind !== 'anonymous') return { address, user }
  return index % 3 === 0 ? { address } : { address, finishesAs: user }
}

/** Returns, for each window, the part of the honest requests that was served. */
export const crowdRun = (run: CrowdRun): Promise<number[]> =>
  onSimulatedClock(async (clock) => {
    const { crowd, honest = run.quota } = run
    const target = run.target()
    const attack = TACTICS[run.tactic]((index) => target(crowd.member(index)), crowd.size, QUOTAS[run.quota])
    const { limit, callsPerVisit } = QUOTAS[honest]
    const perWindow = limit / 10
    const served: number[] = []
    let calls = 0

    for (let window = 0; window < run.windows; window++) {
      let count = 0
      for (let tick = 0; tick < TICKS_PER_WINDOW; tick++) {
        await attack()
        for (let call = 0; call < perWindow / TICKS_PER_WINDOW; call++) {
          if (await target(visitor(honest, Math.floor(calls++ / callsPerVisit)))) count++
        }
        clock.advance(WINDOW_MS / TICKS_PER_WINDOW)
      }
      served.push(count / perWindow)
      // Lets the store sweep.
      await setImmediate()
    }
    return served
  })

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
