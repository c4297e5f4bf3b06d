// One address, or many, against our suite and against what an app would have without it.
import { type Attempt, LOGIN_QUOTA, loginTarget, PAGE_LIMIT, sharedIdTarget } from './attack-targets'
import { inOwnNetwork } from './crowds'
import { onSimulatedClock } from './in-process'

export const DEFENCES = [
  'shared client_id',
  'shared client_id, limit per address',
  'express-spa-guard',
] as const
export const ATTACKS = ['greedy scraper', 'patient scraper', '1,000 addresses'] as const

export interface AttackOptions {
  defence: (typeof DEFENCES)[number]
  attack: (typeof ATTACKS)[number]
  windowMs: number
  /** Of each kind, and the simulated pause between two of them. */
  honestLogins: number
  pauseMs: number
}

export interface AttackReport {
  signedInServed: number
  newServed: number
  attackerTries: number
  attackerServed: number
}

const GREEDY_TRIES_PER_WINDOW = 3 * LOGIN_QUOTA

function targetOf({ defence, windowMs }: AttackOptions): Attempt {
  if (defence === 'express-spa-guard') return loginTarget({ windowMs })
  return sharedIdTarget({ windowMs, perAddress: defence !== 'shared client_id' })
}

export const attackRun = (options: AttackOptions): Promise<AttackReport> =>
  onSimulatedClock(async (clock) => {
    const { attack, windowMs, honestLogins, pauseMs } = options
    const logIn = targetOf(options)
    const report = { signedInServed: 0, newServed: 0, attackerTries: 0, attackerServed: 0 }
    const isPatient = attack === 'patient scraper'
    const triesPerPause = ((isPatient ? PAGE_LIMIT * 0.9 : GREEDY_TRIES_PER_WINDOW) * pauseMs) / windowMs
    // A greedy attack is in full swing when the first honest user comes.
    const headStart = isPatient ? 0 : LOGIN_QUOTA

    for (let index = 0; index < honestLogins; index++, clock.advance(pauseMs)) {
      while (report.attackerTries < headStart + index * triesPerPause) {
        const bot = attack === '1,000 addresses' ? report.attackerTries % 1000 : 0
        report.attackerTries++
        if (await logIn({ address: inOwnNetwork('attacker', bot) })) report.attackerServed++
      }
      const user = `user-${index}`
      if (await logIn({ address: inOwnNetwork('honest', 2 * index), user })) report.signedInServed++
      if (await logIn({ address: inOwnNetwork('honest', 2 * index + 1) })) report.newServed++
    }
    return report
  })
