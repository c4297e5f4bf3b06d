// Honest callers served while a quota is under attack. Every figure is a count on a simulated clock.
import { writeFileSync } from 'node:fs'
import { cleanUp } from '../harness/cleanup'
import { attackRun, ATTACKS, DEFENCES } from './support/attack-run'
import { apiTarget, loginTarget } from './support/attack-targets'
import { crowdChart, type Panel } from './support/crowd-chart'
import { type CrowdRun, crowdRun, officeRun } from './support/crowd-run'
import { accounts, addresses, allocation, type Crowd } from './support/crowds'
import { printTable, runBenchmark, whole } from './support/report'
import { storeTarget } from './support/store-targets'

type Run = Omit<CrowdRun, 'target'>

const CHART = 'docs/crowd.svg'

const BOTH: Run['tactic'][] = ['greedy', 'patient']

const NEW_USERS: [label: string, crowd: Crowd, tactics?: Run['tactic'][]][] = [
  ['8 addresses', addresses(8)],
  ['1,000 networks', addresses(1000), [...BOTH, 'one by one', 'informed']],
  ['1,000 networks, prompt=none', addresses(1000, () => ({ isSilent: true })), ['greedy']],
  [
    '1,000 networks, 50 accounts to finish with',
    addresses(1000, (index) => ({ finishesAs: `attacker ${index % 50}` })),
    ['greedy'],
  ],
  ['All of an IPv6 /48', allocation(48)],
  ['All of an IPv6 /32', allocation(32)],
  ['All of an IPv6 /20', allocation(20)],
]

const LIGHT_USERS: [label: string, quota: Run['quota'], crowd: Crowd, honest?: Run['honest']][] = [
  ['10 accounts at login', 'signedIn', accounts(10)],
  ['50 accounts at login', 'signedIn', accounts(50)],
  ['50 accounts at login, against new users', 'signedIn', accounts(50), 'anonymous'],
  ['100 accounts at the API', 'api', accounts(100)],
  ['500 accounts at the API', 'api', accounts(500)],
]

// A debt lasts 60 windows, and what a user took lasts one. Each run covers that long.
const CURVES: (Pick<Run, 'quota' | 'windows'> & Omit<Panel, 'lines'> & { sizes: number[] })[] = [
  {
    title: 'New users at login',
    unit: 'addresses, each in its own network',
    quota: 'anonymous',
    windows: 60,
    sizes: [8, 250, 1000, 2000, 3000, 4000, 5000],
  },
  {
    title: 'Signed-in users at login',
    unit: 'accounts',
    quota: 'signedIn',
    windows: 1,
    sizes: [10, 30, 50, 60, 70, 80, 90, 100, 110, 120],
  },
  {
    title: 'Light users at the API',
    unit: 'accounts',
    quota: 'api',
    windows: 1,
    sizes: [100, 300, 500, 600, 700, 900, 1100, 1200],
  },
]

const mean = (values: number[]): number => values.reduce((sum, value) => sum + value, 0) / values.length
const percent = (part: number): string => `${Math.floor(100 * part + 1e-6)}%`

/** `crowd` is the middlewares' option. */
function measure(run: Run, crowd?: false): Promise<number[]> {
  const target = run.quota === 'api' ? apiTarget : loginTarget
  return crowdRun({ ...run, target: () => target({ crowd }) }).finally(() => cleanUp())
}

/** For the curves, which take millions of requests. The tests check that the figures equal those of `measure`. */
const measureAtStore = (run: Run, crowd?: false): Promise<number[]> =>
  crowdRun({ ...run, target: () => storeTarget(run.quota, crowd) })

runBenchmark({
  async peers() {
    const scale = { windowMs: 60_000, honestLogins: 100, pauseMs: 1200 }
    const rows = []
    for (const attack of ATTACKS) {
      for (const defence of DEFENCES) {
        const report = await attackRun({ ...scale, attack, defence })
        rows.push({
          Attack: attack,
          Defence: defence,
          'Signed-in users': percent(report.signedInServed / scale.honestLogins),
          'New users': percent(report.newServed / scale.honestLogins),
          "Attacker's logins": `${whole(report.attackerServed)} of ${whole(report.attackerTries)}`,
        })
      }
    }
    printTable('Logins served in the first two windows', rows)
  },

  async addresses() {
    const quota = 'anonymous'
    const rows = []
    for (const [label, crowd, tactics = BOTH] of NEW_USERS) {
      for (const tactic of tactics) {
        const off = await measure({ quota, crowd, tactic, windows: 2 }, false)
        const on = await measure({ quota, crowd, tactic, windows: 6 })
        rows.push({
          Crowd: label,
          Tactic: tactic,
          'Rule off': percent(mean(off)),
          'Windows 1 to 4': on.slice(0, 4).map(percent).join(', '),
          'Worse of 5 and 6': percent(Math.min(...on.slice(4))),
        })
      }
    }
    printTable('New users served', rows)
  },

  async accounts() {
    const rows = []
    for (const [label, quota, crowd, honest] of LIGHT_USERS) {
      const run = { quota, crowd, honest, windows: quota === 'api' ? 2 : 4 }
      const worst = async (tactic: Run['tactic']): Promise<string> =>
        percent(Math.min(...(await measure({ ...run, tactic }))))
      rows.push({
        Crowd: label,
        'Rule off, greedy': percent(mean(await measure({ ...run, tactic: 'greedy', windows: 1 }, false))),
        Greedy: await worst('greedy'),
        'One by one': await worst('one by one'),
        Patient: await worst('patient'),
      })
    }
    printTable("Light users' requests served, in the worst window", rows)
  },

  async office() {
    const rows = []
    for (const othersPerWindow of [100, 690]) {
      const { office, others } = await officeRun(loginTarget, othersPerWindow)
      rows.push({ 'Others per window': othersPerWindow, Office: percent(office), Others: percent(others) })
    }
    printTable('Logins served with no attacker', rows)
  },

  async curve() {
    const panels: Panel[] = []
    for (const { title, unit, quota, windows, sizes } of CURVES) {
      const lines: Panel['lines'] = { on: [], off: [] }
      const rows = []
      for (const size of sizes) {
        const crowd = quota === 'anonymous' ? addresses(size) : accounts(size)
        const on = mean(await measureAtStore({ quota, crowd, tactic: 'informed', windows }))
        const off = mean(await measureAtStore({ quota, crowd, tactic: 'greedy', windows: 1 }, false))
        lines.on.push([size, on])
        lines.off.push([size, off])
        rows.push({ Size: whole(size), 'Rule on': percent(on), 'Rule off': percent(off) })
      }
      printTable(`${title}, against informed ${unit}`, rows)
      panels.push({ title, unit, lines })
    }
    writeFileSync(CHART, crowdChart(panels))
    console.log(`\nWrote ${CHART}`)
  },
})
