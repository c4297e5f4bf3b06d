// Honest callers served over an hour, by the size of an informed crowd. Each prints a table, and gives a panel.
import type { Panel, Point } from './crowd-chart'
import { atReleasedStore, atStore, HOUR, mean, percent, type Run } from './crowd-measures'
import type { Served } from './crowd-run'
import { accounts, addresses } from './crowds'
import { printTable, whole } from './report'

/** The figure, and that of 0.2.0 in brackets. */
export const beside = (now = NaN, before = NaN): string => `${percent(now)} (${percent(before)})`

const withoutRule = async (run: Run): Promise<number> =>
  mean((await atStore({ ...run, tactic: 'greedy', windows: 3 }, false)).visits.slice(-1))

export async function addressesCurve(): Promise<Panel> {
  const [on, off]: [Point[], Point[]] = [[], []]
  const rows = []
  for (const size of [8, 250, 1000, 2000, 3000, 4000, 5000]) {
    const run: Run = { quota: 'anonymous', crowd: addresses(size), tactic: 'informed', windows: HOUR }
    const served = mean((await atStore(run)).visits)
    on.push([size, served])
    off.push([size, await withoutRule(run)])
    rows.push({ Addresses: whole(size), 'New users': percent(served) })
  }
  printTable('At login, without signInWhenBusy', rows)
  return { title: 'New users, no signInWhenBusy', unit: 'addresses, each in its own network', on, off }
}

export async function loginCurve(): Promise<Panel> {
  const [on, off]: [Point[], Point[]] = [[], []]
  const rows = []
  for (const size of [10, 50, 60, 80, 100, 110, 500, 1000, 2000, 3000]) {
    const run: Run = {
      quota: 'signedIn',
      crowd: accounts(size),
      tactic: 'informed',
      windows: HOUR,
      workers: [1],
    }
    const both = async (isCold: boolean): Promise<[Served, Served]> => [
      await atStore({ ...run, isCold }),
      await atReleasedStore({ ...run, isCold }),
    ]
    const [warm, cold] = [await both(false), await both(true)]
    on.push([size, Math.min(mean(warm[0].visits), mean(cold[0].visits))])
    off.push([size, await withoutRule(run)])
    rows.push({
      Accounts: whole(size),
      Visitors: beside(...warm.map(({ visits }) => mean(visits))),
      'Visitors, cold': beside(...cold.map(({ visits }) => mean(visits))),
      Worker: beside(...warm.map(({ workers }) => workers[0])),
      'Worker, cold': beside(...cold.map(({ workers }) => workers[0])),
    })
  }
  printTable('Signed-in users at login (and with 0.2.0)', rows)
  return { title: 'Signed-in users at login', unit: 'accounts', on, off }
}

export async function apiCurve(): Promise<Panel> {
  const [on, off, screens]: [Point[], Point[], Point[]] = [[], [], []]
  const rows = []
  for (const size of [100, 500, 650, 800, 1000, 1100]) {
    const run: Run = {
      quota: 'api',
      crowd: accounts(size),
      tactic: 'informed, all in',
      windows: HOUR,
      workers: [5],
    }
    const both = [await atStore(run), await atReleasedStore(run)]
    const visits = both.map((served) => mean(served.visits))
    const screensWhole = mean((await atStore({ ...run, tactic: 'informed', callsPerVisit: 15 })).visits)
    on.push([size, visits[0] ?? NaN])
    off.push([size, await withoutRule(run)])
    screens.push([size, screensWhole])
    rows.push({
      Accounts: whole(size),
      'Visits of 5 calls': beside(...visits),
      'Screens of 15': percent(screensWhole),
      Worker: beside(...both.map(({ workers }) => workers[0])),
    })
  }
  printTable('At the API (and with 0.2.0)', rows)
  return { title: 'Visits of 5 calls at the API', unit: 'accounts', on, off, screens }
}
