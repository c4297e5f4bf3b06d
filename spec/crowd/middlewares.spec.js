import { tokenFor } from 'express-spa-guard/testing'
import request from 'supertest'
import { AUDIENCE, cookiesOf, SECRET, statuses, times } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { skipAhead, startSuite } from '../support/suite'

const inTurn = async (count, attempt) => {
  const responses = []
  for (let index = 0; index < count; index++) responses.push(await attempt(index))
  return responses
}

async function startApi(api, store) {
  const suite = await startSuite({
    store,
    api: { quotas: { user: { limit: 2 }, client: { limit: 20 } }, ...api },
  })
  const login = {
    store: suite.store,
    secret: SECRET,
    issuer: suite.issuer,
    audience: AUDIENCE,
    clientId: 'shop',
  }
  const callerOf = async (userId) => suite.rolling(await tokenFor({ ...login, userId }))
  const crowd = await times(10, (index) => callerOf(`greedy ${index}`))
  const responses = await inTurn(20, (index) => crowd[index % 10]())
  return { suite, callerOf, crowd, responses }
}

/** The open part is 16 and the rule starts at 13. An address has a share of 2, and 2 is little. */
async function startLogins(client, store) {
  const suite = await startSuite({ store, client: { quota: { limit: 20 }, ...client } })
  const begin = async (from, Cookie = '') =>
    suite.authorize(await suite.newId(from), { user: null }).set({ Cookie })
  const finish = (response, user) =>
    request(response.body.resumeUrl)
      .get('')
      .set({ Cookie: cookiesOf(response), 'X-User': user })
      .expect(303)
  return { suite, begin, finish, flood: () => inTurn(16, (index) => begin(`240.0.${index % 8}.1`)) }
}

onBothStores('P9: the API', (newStore) => {
  it('serves a newcomer after ten greedy users, and tells them that the crowd is why', async () => {
    const { suite, callerOf, responses } = await startApi({}, newStore())
    expect(statuses(responses)).toEqual({ 200: 16, 429: 4 })
    const { body, headers } = responses.at(-1)
    expect(body).toMatchObject({ error: 'quota_exceeded', quota: 'client', crowd: true })
    expect(headers.ratelimit).toContain('"client"; r=0')
    expect(headers).toHaveProperty('rolling-token')
    expect(suite.events.at(-1)).toMatchObject({ type: 'quota_refused', quota: 'client', crowd: true })
    expect((await (await callerOf('ada'))()).status).toBe(200)
  })
})

it("serves again after Retry-After, and blames a user's own limit before the crowd", async () => {
  const { crowd, responses } = await startApi()
  const { body } = await crowd[0]()
  expect([body.quota, body.crowd]).toEqual(['user', undefined])
  skipAhead(responses.at(-1).headers['retry-after'] * 1000 + 1)
  expect((await crowd[9]()).status).toBe(200)
})

it.each([
  ['the option is false', { crowd: false }, 20],
  ['the quota holds under ten shares', { quotas: { user: { limit: 2 }, client: { limit: 19 } } }, 19],
  ['the option is true', { quotas: { user: { limit: 2 }, client: { limit: 19 } }, crowd: true }, 16],
])('at the API, when %s', async (_, api, served) => {
  expect(statuses((await startApi(api)).responses)[200]).toBe(served)
})

describe('P9: new users', () => {
  /** Leaves the flood's addresses in debt, and the quota at its threshold. */
  async function floodTwice({ flood }) {
    await flood()
    skipAhead(120_000)
    return flood()
  }

  it('get in past addresses that never finish', async () => {
    const logins = await startLogins()
    const responses = await floodTwice(logins)
    expect(statuses(responses)).toEqual({ 200: 13, 429: 3 })
    expect(responses.at(-1).body).toMatchObject({ quota: 'login', crowd: true })
    expect(logins.suite.events.at(-1)).toMatchObject({ quota: 'login', crowd: true, address: '240.0.7.1' })
    expect((await logins.begin('203.0.113.9')).status).toBe(200)
  })

  it('are shut out with the option off, and get no cookie', async () => {
    const { begin, finish, flood } = await startLogins({ crowd: false })
    expect(cookiesOf(await finish(await begin('203.0.113.9'), 'ada'))).not.toContain('known')
    await floodTwice({ flood })
    expect((await begin('203.0.113.9')).status).toBe(429)
  })

  it('owe nothing once they finish', async () => {
    const { begin, finish, flood } = await startLogins()
    await begin('203.0.113.9')
    await finish(await begin('203.0.113.9'), 'ada')
    await floodTwice({ flood })
    expect((await begin('203.0.113.9')).status).toBe(200)
  })

  it("count as themselves at an attacker's address if they have signed in before", async () => {
    const { begin, finish, flood } = await startLogins()
    const finished = await finish(await begin('203.0.113.9'), 'ada')
    const line = finished.headers['set-cookie'].find((cookie) => cookie.startsWith('spa-guard-known='))
    expect(line).toMatch(/; Path=\/authorize;.*HttpOnly; SameSite=Lax$/)
    const [mark] = line.split(';')
    await floodTwice({ flood })

    const [name, expiry, mac] = mark.split('.')
    for (const forged of ['', 'spa-guard-known=%', `${name}.${Number(expiry) + 1}.${mac}`]) {
      expect((await begin('240.0.7.1', forged)).body.crowd).toBe(true)
    }
    expect((await begin('240.0.7.1', mark)).status).toBe(200)

    skipAhead(181 * 86_400_000)
    await floodTwice({ flood })
    expect((await begin('240.0.7.1', mark)).body.crowd).toBe(true)
  })
})
