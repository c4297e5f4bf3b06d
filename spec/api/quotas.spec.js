import express from 'express'
import { rateLimit } from 'express-rate-limit'
import request from 'supertest'
import { statuses, times } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { skipAhead, spyOnWarnings, startSuite } from '../support/suite'

const remaining = (response) =>
  [...response.headers.ratelimit.matchAll(/r=(\d+)/g)].map(([, count]) => Number(count))

onBothStores('API quotas', (newStore) => {
  const start = (api) => startSuite({ store: newStore(), api })
  const caller = async (suite, user) => suite.rolling((await suite.signIn({ user })).access_token)

  it('P5: admits exactly the limit of 32 calls at once, and every answer has a successor', async () => {
    const suite = await start({ quotas: { user: { limit: 10 } } })
    const { lanes } = await suite.signIn({ lanes: 32 })
    const responses = await times(32, (lane) => suite.call(lanes[lane]))
    expect(statuses(responses)).toEqual({ 200: 10, 429: 22 })
    expect(responses.every(({ headers }) => headers['rolling-token'])).toBe(true)
    expect(suite.handled).toHaveLength(10)
  })

  it('P6: a greedy user exhausts their own quota, and their refusals cost the app nothing', async () => {
    const suite = await start({ quotas: { user: { limit: 2 }, client: { limit: 5 } } })
    const [ada, grace] = [await caller(suite, 'ada'), await caller(suite, 'grace')]
    for (let call = 0; call < 8; call++) await ada()
    const refused = await (await caller(suite, 'ada'))()
    expect(refused.status).toBe(429)
    expect(refused.body).toMatchObject({ error: 'quota_exceeded', quota: 'user' })
    expect(Number(refused.headers['retry-after'])).toBeGreaterThan(30)
    expect(remaining(await grace())).toEqual([1, 2])
  })

  it("names the app's quota when it is the one, and charges the user nothing", async () => {
    const suite = await start({ quotas: { user: { limit: 2 }, client: { limit: 3 } } })
    for (const user of ['a', 'b', 'c']) await (await caller(suite, user))()
    const refused = await (await caller(suite, 'd'))()
    expect([refused.body.quota, remaining(refused)]).toEqual(['client', [2, 0]])
  })

  it('takes quotas and costs from functions', async () => {
    const suite = await start({
      quotas: { user: async (req, auth) => ({ limit: auth.userId === 'pro' ? 100 : 6, windowMs: 60_000 }) },
      cost: (req) => (req.method === 'POST' ? 5 : 1),
    })
    const [pro, free] = [await caller(suite, 'pro'), await caller(suite, 'free')]
    expect(remaining(await pro({ method: 'post' }))).toEqual([95, 29_995])
    const calls = [await free({ method: 'post' }), await free({ method: 'post' }), await free()]
    expect(calls.map(({ status }) => status)).toEqual([200, 429, 200])
  })

  it('keeps users apart whatever their ids hold', async () => {
    const suite = await start({ quotas: { user: { limit: 1 } } })
    for (const user of ['a', 'A', 'a:b', '{shop}', '__proto__', '"\\ 🙂', 'x'.repeat(256)]) {
      expect((await (await caller(suite, user))()).body.userId).toBe(user)
    }
  })
})

it('writes its headers as express-rate-limit writes draft-8', async () => {
  const suite = await startSuite()
  const ours = (await suite.call((await suite.signIn()).access_token)).headers
  const limiter = (identifier, limit) =>
    rateLimit({ identifier, limit, standardHeaders: 'draft-8', validate: false })
  const theirs = (await request(express().use(limiter('user', 300), limiter('client', 30_000))).get('/'))
    .headers
  const withoutKey = (policy) => policy.replace(/pk=:[\w+/=]+:/g, 'pk')
  expect(ours.ratelimit).toBe(theirs.ratelimit)
  expect(withoutKey(ours['ratelimit-policy'])).toBe(withoutKey(theirs['ratelimit-policy']))
})

it('serves again after Retry-After, with the successor from the 429', async () => {
  const suite = await startSuite({ api: { quotas: { user: { limit: 1 } } } })
  const call = suite.rolling((await suite.signIn()).access_token)
  await call()
  skipAhead((await call()).headers['retry-after'] * 1000 + 1)
  expect((await call()).status).toBe(200)
})

it.each([
  ['throws', () => Promise.reject(new Error('plans are down')), 'plans are down'],
  ['throws nothing', () => Promise.reject(), 'non-error'],
  ["throws 'route'", () => Promise.reject('route'), 'non-error'],
  ['returns nothing', () => undefined, 'quotas.user()'],
  ['returns nonsense', () => ({ limit: NaN }), 'quotas.user().limit'],
])('runs no handler and still rolls when a quota function %s', async (_, user, message) => {
  const suite = await startSuite({ api: { quotas: { user } } })
  await suite
    .call((await suite.signIn()).access_token)
    .expect(500)
    .expect('Rolling-Token', /./)
  expect([suite.handled, suite.errors]).toEqual([[], [expect.stringContaining(message)]])
})

it("warns when one user could exhaust the app's quota", async () => {
  const warnings = spyOnWarnings()
  await startSuite()
  await startSuite({ api: { quotas: { user: { limit: 10, windowMs: 1000 }, client: { limit: 600 } } } })
  expect(warnings()).toEqual([expect.stringContaining('SPA_GUARD_USER_QUOTA')])
})
