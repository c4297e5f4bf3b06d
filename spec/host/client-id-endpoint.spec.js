import express5 from 'express'
import { clientIdEndpoint } from 'express-spa-guard'
import express4 from 'express4'
import request from 'supertest'
import { listen } from '../../harness/loopback'
import { answerOf, SECRET, statuses, times } from '../support/oauth'
import { spyOnWarnings, startSuite } from '../support/suite'

const TENANT = 'https://acme.app.example'
const fetchFrom = (Origin) => ({ Origin, 'Sec-Fetch-Site': 'cross-site', 'Sec-Fetch-Mode': 'cors' })

async function start(options, { express = express5, mountAt = '/' } = {}) {
  const suite = await startSuite()
  const common = { store: suite.store, secret: SECRET, onEvent: (event) => suite.events.push(event) }
  const endpoint = clientIdEndpoint({
    ...common,
    clientId: 'shop',
    origins: ['https://*.app.example'],
    ...options,
  })
  const app = express()
    .use(mountAt, endpoint)
    .use((req, res) => res.status(418).end())
  const site = request(await listen(app))
  const ask = (headers = fetchFrom(TENANT), method = 'get') => site[method]('/client-id.json').set(headers)
  return { ...suite, site, ask }
}

it.each([
  ['Express 5', { express: express5 }],
  ['Express 4, at its own path', { express: express4, mountAt: '/client-id.json' }],
])('P1: gives a listed page an id that works once, and that nothing may keep, in %s', async (_, setup) => {
  const suite = await start({}, setup)
  const { body, headers } = await suite.ask().expect(200)
  expect(headers).toMatchObject({
    'access-control-allow-origin': TENANT,
    'cache-control': 'no-store',
    vary: 'Origin',
  })
  expect([headers.etag, headers['access-control-allow-credentials']]).toEqual([undefined, undefined])
  expect(answerOf(await suite.authorize(body.client_id))).toHaveProperty('code')
  await suite.authorize(body.client_id)
  expect(suite.events.at(-1)).toMatchObject({ type: 'id_refused', reason: 'spent' })
})

it("P5: shares the host's limit", async () => {
  const suite = await start({ limit: { limit: 5 }, ban: false })
  await request(suite.host).get('/').expect(200)
  expect(statuses(await times(10, () => suite.ask()))).toEqual({ 200: 4, 429: 6 })
})

it('bans a flood, lets the page read why, and leaves other paths alone', async () => {
  const suite = await start({ limit: { limit: 1 }, ban: { after: 1 } })
  for (const status of [200, 429, 403]) {
    await suite
      .ask()
      .expect(status)
      .expect('Access-Control-Allow-Origin', TENANT)
      .expect('Access-Control-Expose-Headers', /Retry-After/)
  }
  await suite.site.get('/orders').expect(418)
  await suite.ask({}, 'post').expect(418)
})

it.each([[fetchFrom('https://other.example')], [{ Origin: 'https://other.example' }]])(
  'refuses another origin uncounted, and names it in a warning: %j',
  async (headers) => {
    const [warnings, suite] = [spyOnWarnings(), await start({ limit: { limit: 1 } })]
    for (const answer of await times(3, () => suite.ask(headers).expect(403))) {
      expect(answer.headers['access-control-allow-origin']).toBeUndefined()
    }
    expect(warnings()).toEqual([expect.stringMatching(/UNLISTED_ORIGIN .*https:\/\/other\.example.*origins/)])
    await suite.ask().expect(200)
  },
)

it('issues no id for a preflight, a HEAD or a probe', async () => {
  const suite = await start()
  await suite.ask({ ...fetchFrom(TENANT), 'Access-Control-Request-Method': 'GET' }, 'options').expect(200, '')
  await suite.ask({}, 'options').expect(200, '')
  await suite.ask({}, 'head').expect(200)
  await suite.ask({ 'User-Agent': 'GoogleHC/1.0' }).expect(200, '')
  expect(suite.events).toEqual([])
})
