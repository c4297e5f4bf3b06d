// What first screens gain against a crowd at the API, and what they cost light callers. Each prints a table.
import { beside, screensAgainst, worstOf } from './crowd-curves'
import { atReleasedStore, atStore, HOUR, mean, percent, type Run } from './crowd-measures'
import { accounts } from './crowds'
import { SCREEN } from './defaults'
import { printTable, whole } from './report'

const AGAINST_SCREENS: [tactic: Run['tactic'], isCold?: true][] = [
  ['greedy'],
  ['patient'],
  ['one by one'],
  ['informed'],
  ['informed, sparing'],
  ['informed, all in'],
  ['informed, sparing', true],
  ['one by one', true],
  ['informed, all in', true],
]

export async function screens(): Promise<void> {
  const rows = []
  for (const [tactic, isCold] of AGAINST_SCREENS) {
    const run: Run = {
      quota: 'api',
      crowd: accounts(500),
      tactic,
      isCold,
      windows: HOUR,
      callsPerVisit: SCREEN,
      workers: [5, 20],
    }
    const both = [await atStore(run), await atReleasedStore(run)]
    rows.push({
      Tactic: isCold ? `${tactic}, cold` : tactic,
      'Screens whole': beside(...both.map(({ visits }) => mean(visits))),
      'Worst window': beside(...both.map(({ visits }) => Math.min(...visits))),
      'Worker, 5 a minute': beside(...both.map(({ workers }) => workers[0])),
      'Worker, 20 a minute': beside(...both.map(({ workers }) => workers[1])),
    })
  }
  printTable('An hour of 500 accounts at the API, against screens of 15 calls (and with 0.2.0)', rows)
}

export async function quiet(): Promise<void> {
  const rows = []
  for (const load of [0.01, 0.05]) {
    for (const size of [110, 250, 500]) {
      const screens = await screensAgainst({ quota: 'api', crowd: accounts(size), load, windows: HOUR })
      rows.push({ 'Honest load': percent(load), Accounts: size, 'Screens whole': percent(screens) })
    }
  }
  printTable('An hour at the API of a quieter app', rows)
}

export async function light(): Promise<void> {
  const rows = []
  for (const size of [500, 800, 1000]) {
    for (const isCold of [false, true]) {
      const run = { quota: 'api' as const, crowd: accounts(size), windows: HOUR, workers: [5], isCold }
      const runs = (['informed, all in', 'informed, late'] as const).map((tactic) => ({ ...run, tactic }))
      const [now, before] = [await worstOf(runs, atStore), await worstOf(runs, atReleasedStore)]
      rows.push({
        Accounts: isCold ? `${whole(size)}, cold` : whole(size),
        'Visits of 5 calls': beside(now.visits, before.visits),
        'Worst window': beside(now.window, before.window),
        Worker: beside(now.worker, before.worker),
      })
    }
  }
  printTable('An hour of light callers, against accounts that take screens (and with 0.2.0)', rows)
}
