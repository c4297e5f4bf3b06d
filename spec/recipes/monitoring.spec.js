import path from 'node:path'
import pino from 'pino'
import { Registry } from 'prom-client'
import request from 'supertest'
import { logEvents } from '../../docs/recipes/pino'
import { countEvents } from '../../docs/recipes/prom-client'
import { renderRefusal } from '../../docs/recipes/refusals'
import { folderWith } from '../../harness/loopback'
import { PROJECT, run } from '../../harness/processes'
import { StoreError } from '../../lib/stores/store'
import { startSuite } from '../support/suite'

async function replayAToken(onEvent) {
  const suite = await startSuite({ host: { onEvent }, auth: { onEvent }, api: { onEvent } })
  const { access_token, id } = await suite.signIn()
  await suite.authorize(id)
  await suite.call(access_token)
  await suite.call(access_token)
}

it('pino logs each event at its level', async () => {
  const lines = []
  await replayAToken(logEvents(pino({}, { write: (line) => lines.push(JSON.parse(line)) })))
  expect(lines).toMatchObject([
    { level: 30, msg: 'family_opened', userId: 'ada' },
    { level: 30, msg: 'id_refused', reason: 'spent' },
    { level: 40, msg: 'replay', userId: 'ada' },
    { level: 30, msg: 'family_revoked', cause: 'theft' },
  ])
})

describe('prom-client', () => {
  /** Each series and its value, as Prometheus would scrape them. */
  async function scrape(registry) {
    const lines = (await registry.metrics()).matchAll(/^(spa_guard\S+) (\d+)$/gm)
    return new Map([...lines].map(([, series, value]) => [series, Number(value)]))
  }
  const counted = async (registry) =>
    [...(await scrape(registry))].filter(([, value]) => value > 0).map((pair) => pair.join(' ').slice(22))

  it('counts the events', async () => {
    const registry = new Registry()
    await replayAToken(countEvents(registry))
    expect((await counted(registry)).sort()).toEqual([
      '{type="family_opened",detail=""} 1',
      '{type="family_revoked",detail="theft"} 1',
      '{type="id_issued",detail=""} 1',
      '{type="id_refused",detail="spent"} 1',
      '{type="replay",detail=""} 1',
    ])
  })

  it('counts a folded event as all that it stands for', async () => {
    const registry = new Registry()
    countEvents(registry)({
      type: 'token_refused',
      credential: 'access_token',
      reason: 'malformed',
      count: 70,
    })
    expect(await counted(registry)).toEqual(['{type="token_refused",detail="malformed"} 70'])
  })

  /** Has promtool check that, given a scrape before and after `act`, the recipe's rules fire just these alerts. */
  async function expectAlerts(act, expected) {
    const registry = new Registry()
    const onEvent = countEvents(registry)
    const before = await scrape(registry)
    await act(onEvent)
    const after = await scrape(registry)

    const cases = {
      rule_files: [path.join(PROJECT, 'docs/recipes/alerts.yml')],
      tests: [
        {
          interval: '1m',
          input_series: [...after].map(([series, value]) => ({
            series,
            values: `${before.get(series) ?? '_'} ${value} ${value}`,
          })),
          promql_expr_test: [
            {
              expr: 'group by (alertname) (ALERTS{alertstate="firing"})',
              eval_time: '2m',
              exp_samples: expected.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
            },
          ],
        },
      ],
    }
    const cwd = folderWith({ 'cases.yml': JSON.stringify(cases) })
    expect(await run('promtool', ['test', 'rules', 'cases.yml'], { cwd })).toContain('SUCCESS')
    return counted(registry)
  }

  const passAppQuota = (reportOnly) => async (onEvent) => {
    const quotas = { user: { limit: 2 }, client: { limit: 100 } }
    const suite = await startSuite({ api: { onEvent, reportOnly, quotas, crowd: false } })
    const call = suite.rolling((await suite.signIn()).access_token)
    for (let calls = 0; calls < 3; calls++) await call()
  }

  it("alerts on a process's first theft", () => expectAlerts(replayAToken, ['TokenStolen']))

  it.each([
    [false, 'quota_refused'],
    [true, 'quota_would_refuse'],
  ])("with reportOnly %s, counts one user's excess as %s, and alerts nobody", async (reportOnly, type) => {
    const series = await expectAlerts(passAppQuota(reportOnly), [])
    expect(series.filter((each) => each.includes('refuse'))).toEqual([`{type="${type}",detail="user"} 1`])
  })

  it("alerts on the app's quota, a failing store and a wrong secret", async () => {
    async function goWrong(onEvent) {
      const quotas = { user: { limit: 9 }, client: { limit: 10 } }
      const suite = await startSuite({ api: { onEvent, quotas, cost: 9, crowd: false } })
      await suite.call((await suite.signIn()).access_token).expect(200)

      const token = (await suite.signIn()).access_token
      jest.spyOn(suite.store, 'spendAccessToken').mockRejectedValue(new StoreError('Redis is away'))
      await suite.call(token).expect(503)

      // Stands for a flood, whose count would take ten seconds to come.
      const inFlood = (event) => onEvent({ ...event, count: 30 })
      const misconfigured = await startSuite({
        api: { onEvent: inFlood, secret: 'another secret, of thirty-two bytes' },
      })
      const { access_token } = await misconfigured.signIn()
      await misconfigured.call(access_token).expect(401)
    }
    await expectAlerts(goWrong, ['AppQuotaRunningOut', 'StoreFailing', 'WrongSecretOrSettings'])
  })
})

it("refusals take the app's style", async () => {
  const { host } = await startSuite({ host: { renderRefusal, limit: { limit: 1 } } })
  await request(host).get('/')
  await request(host)
    .get('/')
    .accept('html')
    .expect(429, /Please come back in \d+ s/)
  expect((await request(host).get('/')).body).toMatchObject({ status: 429, title: 'quota_exceeded' })
})
