import express from 'express'
import { expressjwt } from 'express-jwt'
import { memoryStore, quota } from 'express-spa-guard'
import jwt from 'jsonwebtoken'
import request from 'supertest'
import { StoreError } from '../../lib/stores/store'
import { SECRET, statuses, times } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { skipAhead, startSuite } from '../support/suite'

const done = (req, res) => res.end()
const refusals = ({ events }) => events.filter(({ type }) => type === 'quota_refused')

/** A suite whose /export has a quota of 2. */
async function start(store, options, api) {
  const suite = await startSuite({
    store,
    api: { credentialsRequired: false, ...api },
    routes: (app) =>
      app
        .get('/export', quota({ store, name: 'export', limit: 2, ...options }), done)
        .get('/import', quota({ store, name: 'import', limit: 2 }), done),
  })
  return {
    ...suite,
    async as(user) {
      const roll = suite.rolling((await suite.signIn({ user })).access_token)
      return (path = '/export') => roll({ path })
    },
    from: (address, path = '/export') => request(suite.api).get(path).set('X-Forwarded-For', address),
  }
}

async function inTurn(...calls) {
  const answers = []
  for (const call of calls) answers.push((await call()).status)
  return answers
}

onBothStores('quota()', (newStore) => {
  it('counts one route for each user, under its own name', async () => {
    const suite = await start(newStore())
    const [ada, grace] = [await suite.as('ada'), await suite.as('grace')]
    expect(await inTurn(ada, ada, grace, () => ada('/import'))).toEqual([200, 200, 200, 200])

    const { status, body, headers } = await ada()
    expect([status, body.error, body.quota]).toEqual([429, 'quota_exceeded', 'export'])
    expect(Number(headers['retry-after'])).toBeGreaterThan(0)
    // The guard had admitted it, and so charged it.
    expect(headers.ratelimit).toMatch(/^"user"; r=296; .*"client"; .*"export"; r=0; t=\d+$/)
    expect(headers['ratelimit-policy']).toContain('"export"; q=2; w=60;')
    expect(refusals(suite)).toEqual([
      { type: 'quota_refused', quota: 'export', clientId: 'shop', userId: 'ada' },
    ])
    expect((await ada('/orders')).status).toBe(200)
  })

  it('counts by key, and keeps a key apart from a user of the same name', async () => {
    const suite = await start(newStore(), { key: async (req) => req.query.tenant })
    const [ada, grace] = [await suite.as('ada'), await suite.as('grace')]
    const of = (caller, tenant) => () => caller(`/export?tenant=${tenant}`)
    expect(await inTurn(of(ada, 'ada'), of(grace, 'ada'), of(grace, 'ada'), of(grace, '{b}'), ada)).toEqual([
      200, 200, 429, 200, 200,
    ])
  })

  it('P5: counts anonymous callers by address, exactly, when they come at once', async () => {
    const suite = await start(newStore())
    expect(statuses(await times(6, (index) => suite.from(`2001:db8::${index + 1}`)))).toEqual({
      200: 2,
      429: 4,
    })
    await suite.from('203.0.113.7').expect(200)
    expect(refusals(suite)[0]).toEqual({ type: 'quota_refused', quota: 'export', address: '2001:db8::/56' })
  })

  it('with reportOnly, reports what it would have refused', async () => {
    const suite = await start(newStore(), { reportOnly: true })
    const ada = await suite.as('ada')
    expect(await inTurn(ada, ada, ada, ada)).toEqual([200, 200, 200, 200])
    expect(refusals(suite)).toMatchObject(Array(2).fill({ quota: 'export', reportOnly: true }))
  })

  it("a guard's reportOnly lets its own quotas pass, and nothing else", async () => {
    const suite = await start(newStore(), {}, { reportOnly: true, quotas: { user: { limit: 1 } } })
    const { access_token } = await suite.signIn()
    const roll = suite.rolling(access_token)
    await roll()
    const { status, headers } = await roll()
    expect([status, headers['retry-after']]).toEqual([200, undefined])
    expect(headers.ratelimit).toContain('"user"; r=0;')
    expect(refusals(suite)).toEqual([
      { type: 'quota_refused', quota: 'user', clientId: 'shop', userId: 'ada', reportOnly: true },
    ])
    expect(await inTurn(...Array(3).fill(() => roll({ path: '/export' })))).toEqual([200, 200, 429])
    await suite.call(access_token).expect(401)
  })
})

describe('quota()', () => {
  it('slides, with no guard in front', async () => {
    const app = express().use(quota({ store: memoryStore(), name: 'search', limit: 1, windowMs: 5000 }), done)
    const search = () => request(app).get('/')
    skipAhead(0)
    expect(await inTurn(search, search)).toEqual([200, 429])
    skipAhead(5300)
    await search().expect(200)
  })

  it("counts a fallback's caller as the user it names", async () => {
    const fallback = expressjwt({ secret: SECRET, algorithms: ['HS256'] })
    const suite = await start(memoryStore(), {}, { fallback })
    const old = (sub) => () => suite.call(jwt.sign({ sub }, SECRET), { path: '/export' })
    expect(await inTurn(old('ada'), await suite.as('ada'), old('ada'), old('grace'))).toEqual([
      200, 200, 429, 200,
    ])
  })

  it("prefers its own hooks to the guard's", async () => {
    const onEvent = jest.fn()
    const own = { limit: 1, onEvent, renderRefusal: () => ({ by: 'quota' }) }
    const suite = await start(memoryStore(), own, { renderRefusal: () => ({ by: 'guard' }) })
    await times(2, () => suite.from('203.0.113.7', '/import'))
    await suite.from('203.0.113.7', '/import').expect(429, { by: 'guard' })
    await suite.from('203.0.113.7')
    await suite.from('203.0.113.7').expect(429, { by: 'quota' })
    expect([onEvent.mock.calls.length, refusals(suite).length]).toEqual([1, 1])
  })

  it.each([false, true])('P7: answers 503 when the store is down, with reportOnly %s', async (reportOnly) => {
    const store = { ...memoryStore(), charge: () => Promise.reject(new StoreError('down')) }
    await (await start(store, { reportOnly })).from('203.0.113.7').expect(503)
  })

  it.each([() => ({}), () => ['a'], () => NaN, () => Promise.reject('route')])(
    'lets nobody by when its key is %s',
    async (key) => {
      await (await start(memoryStore(), { key })).from('203.0.113.7').expect(500)
    },
  )

  it.each([
    { name: 'user' },
    { name: 'a"b' },
    { name: undefined },
    { limit: 0 },
    { limit: undefined },
    { key: 'a' },
  ])('refuses the option %p', (option) => {
    expect(() => quota({ store: memoryStore(), name: 'export', limit: 1, ...option })).toThrow(
      `quota: ${Object.keys(option)[0]} must`,
    )
  })
})
