import { banList, redisStore } from 'express-spa-guard'
import request from 'supertest'
import { clientOf, startRedis } from '../../harness/redis'
import { answerOf, cookiesOf, statuses, times } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { skipAhead } from '../support/suite'
import { APP_ORIGIN, startWithSession } from './sessions'

const MINUTE = 60_000

/** Anonymous callers have taken all that they may, and 5 logins are left for users. */
async function startBusy({ client, ...options } = {}) {
  const quota = { limit: 10, windowMs: 60 * MINUTE }
  const limits = { quota, shares: { address: 1, user: 1, reserve: 0.5 }, crowd: false }
  const suite = await startWithSession(undefined, {
    ...options,
    client: { ...limits, signInWhenBusy: true, ...client },
  })
  await times(5, () => suite.reachLogin())
  async function defer(query, id) {
    const begun = await suite.authorize(id ?? (await suite.newId()), query).expect(200)
    const resume = (cookies = cookiesOf(begun)) =>
      request(begun.body.resumeUrl).get('').set('Cookie', cookies)
    return { begun, resume }
  }
  return { ...suite, defer }
}

it('is off unless it is asked for', async () => {
  const suite = await startBusy({ client: { signInWhenBusy: undefined } })
  await suite.authorize(await suite.newId()).expect(429)
})

onBothStores('signInWhenBusy', (newStore) => {
  it('P13: lets a new user in, whose id is spent and charged only when they come back signed in', async () => {
    const suite = await startBusy({ store: newStore() })
    const id = await suite.newId()
    const { begun, resume } = await suite.defer({ login_hint: 'ada' }, id)
    expect(begun.body).toMatchObject({ clientId: 'shop', loginHint: 'ada' })
    expect(suite.events.at(-1)).toMatchObject({ type: 'login_deferred', quota: 'login', clientId: 'shop' })
    await resume().expect(200, begun.body)

    suite.session.user = 'ada'
    const resumed = await resume().expect('RateLimit', /"login"; r=4;.*"login-user"; r=9;/)
    const { code, state } = answerOf(resumed)
    expect(state).toBe('some state')
    const grant = { grant_type: 'authorization_code', client_id: id, code, code_verifier: suite.verifier }
    await suite.post('/token', { ...grant, redirect_uri: `${APP_ORIGIN}/callback` }).expect(200)
  })

  it('P1: starts one authorization for an id, however often it was sealed or its cookie is sent', async () => {
    const suite = await startBusy({ store: newStore() })
    const id = await suite.newId()
    const sealed = [await suite.defer({}, id), await suite.defer({}, id)]
    suite.session.user = 'ada'
    const responses = await Promise.all([...sealed, ...sealed].map(({ resume }) => resume()))
    responses.push(await suite.authorize(id))
    expect(responses.map(answerOf).filter(({ code }) => code)).toHaveLength(1)

    suite.session.user = undefined
    expect(answerOf(await suite.authorize(id)).error).toBe('unauthorized_client')
  })

  it('P5: admits no more than the limit, and sends no signed-in user to the login page', async () => {
    const suite = await startBusy({ store: newStore() })
    const sealed = await times(8, () => suite.defer())
    suite.session.user = 'ada'
    expect(statuses(await Promise.all(sealed.map(({ resume }) => resume())))).toEqual({ 303: 5, 429: 3 })
    await suite.authorize(await suite.newId()).expect(429)
  })
})

it('P8: stores nothing, even for a session that is too old', async () => {
  const redis = await clientOf((await startRedis()).url)
  const suite = await startBusy({ store: redisStore({ client: redis }) })
  const addresses = Array.from({ length: 12 }, (_, index) => `198.51.${index}.1`)
  const ids = await Promise.all(addresses.map((from) => suite.newId(from)))
  const before = (await redis.keys('*')).sort()
  const sealed = await Promise.all(
    ids.map((id, at) => suite.defer({ from: addresses[at], prompt: 'login' }, id)),
  )
  suite.session.user = { id: 'ada', authTime: 1 }
  await sealed[0].resume().expect(200)
  expect((await redis.keys('*')).sort()).toEqual(before)
})

it('binds the request to its browser and its URL, hides it, and lets nobody alter it', async () => {
  const suite = await startBusy()
  const [mine, other] = [await suite.defer(), await suite.defer()]
  expect(mine.begun.headers['set-cookie'][0]).toMatch(/Path=\/authorize\/resume\/[\w-]+;.*HttpOnly/)
  const [name, value] = cookiesOf(mine.begun).split('=')
  expect(Buffer.from(value, 'base64url').toString()).not.toContain('some state')
  suite.session.user = 'ada'
  const altered = value.slice(0, 40) + (value[40] === 'A' ? 'B' : 'A') + value.slice(41)
  for (const cookie of ['', `${name}=${cookiesOf(other.begun).split('=')[1]}`, `${name}=${altered}`])
    await mine.resume(cookie).expect(400)
  await mine.resume().expect(303)
})

it('keeps the cookie through a 429, until pendingMs is over', async () => {
  const suite = await startBusy({ client: { shares: { address: 1, user: 0.1, reserve: 0.5 } } })
  const { resume } = await suite.defer()
  suite.session.user = 'ada'
  await suite.signIn()
  expect((await resume().expect(429)).headers['set-cookie']).toBeUndefined()
  skipAhead(10 * MINUTE)
  await resume().expect(400)
})

it('voids the id of an address that was banned meanwhile', async () => {
  const suite = await startBusy()
  const { resume } = await suite.defer({}, await suite.newId('203.0.113.7'))
  await banList({ store: suite.store }).ban('203.0.113.7')
  suite.session.user = 'ada'
  await resume().set('X-Forwarded-For', '203.0.113.7').expect(403)
  expect(answerOf(await resume()).error).toBe('unauthorized_client')
})

it.each([{ prompt: 'login' }, { max_age: 60 }])(
  'holds an old session to %j, after one more try',
  async (query) => {
    const suite = await startBusy()
    const [stale, renewed] = [await suite.defer(query), await suite.defer(query)]
    suite.session.user = { id: 'ada', authTime: Date.now() - 5 * MINUTE }
    const again = await stale.resume().expect(200)
    expect(answerOf(await stale.resume(cookiesOf(again))).error).toBe('login_required')
    suite.session.user = { id: 'ada', authTime: Date.now() }
    expect(answerOf(await renewed.resume())).toHaveProperty('code')
  },
)

it('still asks for consent', async () => {
  const suite = await startBusy({ client: { consent: true } })
  const { resume } = await suite.defer()
  suite.session.user = 'ada'
  await resume().expect(200, /Allow/)
})

it('tells a silent login that nobody is signed in, where it would have said 429', async () => {
  const suite = await startBusy()
  const client_id = await suite.newId()
  expect(answerOf(await suite.authorize(client_id, { prompt: 'none' })).error).toBe('login_required')
  const form = {
    client_id,
    response_type: 'code',
    code_challenge_method: 'S256',
    code_challenge: 'a'.repeat(43),
  }
  const silently = async () => (await suite.post('/authorize/silent', form, { Origin: APP_ORIGIN })).body
  expect((await silently()).error).toBe('login_required')
  suite.session.user = 'ada'
  expect(await silently()).toHaveProperty('code')
})

it('has the app renew an id that expires at the login page, or first if that page would come twice', async () => {
  const suite = await startBusy()
  const [id, other] = [await suite.newId(), await suite.newId()]
  skipAhead(9 * MINUTE)
  expect(answerOf(await suite.authorize(other, { prompt: 'create' })).error).toBe('unauthorized_client')
  const { resume } = await suite.defer({}, id)
  skipAhead(2 * MINUTE)
  suite.session.user = 'ada'
  expect(answerOf(await resume())).toMatchObject({ error: 'unauthorized_client', state: 'some state' })
  await suite.signIn()
})

it('answers 429 to a request that no cookie could hold', async () => {
  const suite = await startBusy()
  await suite.defer({ state: 's'.repeat(1500) })
  await suite.authorize(await suite.newId(), { state: 's'.repeat(2048) }).expect(429)
})
