import pino from 'pino'
import { Registry } from 'prom-client'
import request from 'supertest'
import { logEvents } from '../../docs/recipes/pino'
import { countEvents } from '../../docs/recipes/prom-client'
import { renderRefusal } from '../../docs/recipes/refusals'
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
    { level: 30, msg: 'id_refused', reason: 'spent' },
    { level: 40, msg: 'replay', userId: 'ada' },
    { level: 30, msg: 'family_revoked', cause: 'theft' },
  ])
})

it('prom-client counts them', async () => {
  const registry = new Registry()
  await replayAToken(countEvents(registry))
  expect((await registry.metrics()).match(/^spa_guard.*/gm)).toEqual([
    'spa_guard_events_total{type="id_issued",detail=""} 1',
    'spa_guard_events_total{type="id_refused",detail="spent"} 1',
    'spa_guard_events_total{type="replay",detail=""} 1',
    'spa_guard_events_total{type="family_revoked",detail="theft"} 1',
  ])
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
