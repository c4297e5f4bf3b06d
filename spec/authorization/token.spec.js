import express5 from 'express'
import { memoryStore, revokeLogins } from 'express-spa-guard'
import express4 from 'express4'
import request from 'supertest'
import { answerOf, AUDIENCE, claimsOf, statuses, times } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { skipAhead, startSuite } from '../support/suite'

onBothStores('/token and /revoke', (newStore) => {
  const start = (options) => startSuite({ store: newStore(), ...options })

  it("answers a code with RFC 9068's claims, on as many lanes as asked", async () => {
    const suite = await start()
    const { body } = await suite
      .post('/token', { ...(await suite.codeGrant()), lanes: 3 })
      .expect('Cache-Control', 'no-store')
    expect(body).toMatchObject({ token_type: 'Bearer', expires_in: 300, scope: 'orders admin' })
    const claims = [body.access_token, ...body.lane_tokens].map(claimsOf)
    expect(claims.map(({ lane }) => lane)).toEqual([0, 1, 2])
    expect(claims[2]).toMatchObject({
      iss: suite.issuer,
      aud: AUDIENCE,
      sub: 'ada',
      client_id: 'shop',
      exp: claims[0].iat + 300,
    })
  })

  it('P3: of many requests with one code or refresh token one wins, and the replays revoke it', async () => {
    const suite = await start()
    const [grant, login] = [await suite.codeGrant(), await suite.signIn()]
    for (const send of [() => suite.post('/token', grant), () => suite.refresh(login)]) {
      const responses = await times(10, send)
      expect(statuses(responses)).toEqual({ 200: 1, 400: 9 })
      expect((await suite.call(responses.find(({ ok }) => ok).body.access_token)).body.reason).toBe('revoked')
    }
  })

  it('P4: answers a resent code or refresh again, until the new generation is used', async () => {
    const suite = await start()
    const [grant, login] = [await suite.codeGrant(), await suite.signIn()]
    const headers = { 'Rolling-Attempt': 'same' }
    for (const send of [
      () => suite.post('/token', grant, headers),
      () => suite.refresh(login, { headers }),
    ]) {
      const [first, again] = [(await send()).body, (await send().expect(200)).body]
      expect([again.access_token, again.refresh_token]).toEqual([first.access_token, first.refresh_token])
      const call = suite.rolling(first.access_token)
      await call()
      expect((await send().expect(400)).body).toMatchObject({
        error: 'invalid_grant',
        reason: 'retransmitted',
      })
      expect((await call()).status).toBe(200)
    }
  })

  it('a refresh cuts off a thief who got in first', async () => {
    const suite = await start()
    const login = await suite.signIn()
    const thief = suite.rolling(login.access_token)
    await thief()
    await suite.refresh(login).expect(200)
    expect((await thief()).body.reason).toBe('superseded')
  })

  it('revokes a whole family by any of its tokens, with its own id alone', async () => {
    const suite = await start()
    for (const kind of ['access_token', 'refresh_token']) {
      const login = await suite.signIn({ lanes: 3 })
      await suite.post('/revoke', { token: login[kind], client_id: 'shop' }).expect(400)
      await suite.call(login.lanes[1]).expect(200)
      await suite.post('/revoke', { token: login[kind], client_id: login.id }).expect(200)
      await suite
        .call(login.lanes[2])
        .expect(401)
        .expect('WWW-Authenticate', /cause="logout"/)
      await suite.refresh(login).expect(400)
    }
    await suite.post('/revoke', { token: 'unknown', client_id: 'any' }).expect(200)
  })

  it("revokeLogins ends one user's logins, unredeemed codes included", async () => {
    const suite = await start()
    const [login, grant, other] = [
      await suite.signIn(),
      await suite.codeGrant(),
      await suite.signIn({ user: 'grace' }),
    ]
    expect(await revokeLogins({ store: suite.store, userId: 'ada' })).toEqual(['shop'])
    await suite
      .call(login.access_token)
      .expect(401)
      .expect('WWW-Authenticate', /cause="revocation"/)
    await suite.post('/token', grant).expect(400)
    await suite.call(other.access_token).expect(200)
    await suite.call((await suite.signIn()).access_token).expect(200)
  })
})

describe.each([
  ['Express 5', express5, undefined],
  ['Express 4', express4, undefined],
  ["Express 5 behind the app's urlencoded()", express5, express5.urlencoded({ extended: true })],
  ["Express 4 behind the app's json()", express4, express4.json()],
])('bad token requests in %s', (_, express, parser) => {
  let suite
  beforeAll(async () => {
    suite = await startSuite({ express, before: ({ auth }) => parser && auth.use(parser) })
  })

  it.each([
    [{ code_verifier: 'x'.repeat(43) }, 'invalid_grant'],
    [{ code_verifier: null }, 'invalid_request'],
    [{ redirect_uri: 'https://shop.example/other' }, 'invalid_grant'],
    [{ redirect_uri: null }, 'invalid_grant'],
    [{ client_id: 'shop' }, 'invalid_grant'],
    [{ client_id: null }, 'invalid_request'],
    [{ code: 'A'.repeat(200) }, 'invalid_grant'],
    [{ code: 'A'.repeat(9000) }, 'invalid_request'],
    [{ code: ['a', 'b'] }, 'invalid_request'],
    [{ code: { nested: 'a' } }, 'invalid_request'],
    [{ grant_type: 'password' }, 'unsupported_grant_type'],
    [{ grant_type: 'constructor' }, 'unsupported_grant_type'],
    ...['0', '33', '1.5', '-1', '1e1'].map((lanes) => [{ lanes }, 'invalid_request']),
  ])('refuses %#, and the code stays good', async (changes, error) => {
    const grant = await suite.codeGrant()
    expect((await suite.post('/token', { ...grant, ...changes }).expect(400)).body.error).toBe(error)
    await suite.post('/token', grant).expect(200)
  })

  it('refuses one kind of credential in place of another', async () => {
    const [grant, login] = [await suite.codeGrant(), await suite.signIn()]
    await suite.refresh({ id: grant.client_id, refresh_token: grant.code }).expect(400)
    await suite.refresh({ ...login, refresh_token: login.access_token }).expect(400)
    await suite.post('/token', { ...grant, client_id: login.id, code: login.refresh_token }).expect(400)
  })

  it('refuses other methods and bodies, always in JSON', async () => {
    const grant = await suite.codeGrant()
    await request(suite.auth).get('/token').accept('html').expect(405).expect('Content-Type', /json/)
    await request(suite.auth).post('/token').expect(400)
    await request(suite.auth).post('/token').send(grant).expect(400)
    expect((await suite.post('/token', { ...grant, code: 'x'.repeat(20_000) })).clientError).toBe(true)
  })
})

describe('a login', () => {
  it('has a minute to redeem its code', async () => {
    const suite = await startSuite()
    const grant = await suite.codeGrant()
    skipAhead(60_000)
    expect((await suite.post('/token', grant).expect(400)).body.reason).toBe('expired')
  })

  it('may leave out a redirect URI that is the only one', async () => {
    const suite = await startSuite()
    await suite
      .post('/token', { ...(await suite.codeGrant({ redirect_uri: null })), redirect_uri: null })
      .expect(200)
  })

  it('keeps its id as a label after the id has expired', async () => {
    const suite = await startSuite()
    const login = await suite.signIn()
    skipAhead(50 * 60_000)
    await suite.refresh({ ...login, id: await suite.newId() }).expect(400)
    await suite.refresh(login).expect(200)
  })

  it('may narrow its scopes for a generation, and never widen them', async () => {
    const suite = await startSuite()
    const [full, narrow] = [await suite.signIn(), await suite.signIn({ scope: 'orders' })]
    expect((await suite.refresh(narrow, { scope: 'admin' })).body.error).toBe('invalid_scope')
    const { body } = await suite.refresh(full, { scope: 'admin' })
    expect([body.scope, (await suite.refresh({ ...full, ...body })).body.scope]).toEqual([
      'admin',
      'orders admin',
    ])
  })

  it("waits out its user's refresh quota with the token unspent", async () => {
    const suite = await startSuite({ auth: { refreshQuota: { limit: 1 } } })
    const [first, second] = [await suite.signIn(), await suite.signIn()]
    await suite.refresh(first).expect(200)
    const { body, headers } = await suite.refresh(second).expect(429)
    expect(body.quota).toBe('refresh')
    await suite.refresh(await suite.signIn({ user: 'grace' })).expect(200)
    skipAhead(headers['retry-after'] * 1000 + 1)
    await suite.refresh(second).expect(200)
  })

  it('ends when the app disables its user', async () => {
    let isActive = true
    const suite = await startSuite({ auth: { isUserActive: async () => isActive } })
    const login = await suite.signIn()
    isActive = undefined
    expect((await suite.refresh(login).expect(400)).body).toMatchObject({
      error: 'invalid_grant',
      cause: 'revocation',
    })
    await suite.call(login.access_token).expect(401)
    expect(answerOf(await suite.authorize(await suite.newId())).error).toBe('access_denied')
  })

  it("carries the app's claims through rolling, and asks again at each refresh", async () => {
    let plan = 'free'
    const suite = await startSuite({
      auth: { getClaims: ({ userId, clientId }) => ({ plan, of: [userId, clientId] }) },
    })
    const login = await suite.signIn()
    const call = suite.rolling(login.access_token)
    await call()
    plan = 'pro'
    expect((await call()).body.payload).toMatchObject({ plan: 'free', of: ['ada', 'shop'] })
    expect(claimsOf((await suite.refresh(login)).body.access_token).plan).toBe('pro')
  })

  it.each([
    [{ sub: 'root' }, '"sub", which is reserved'],
    [{ toJSON: () => ({ cnf: {} }) }, '"cnf", which is reserved'],
    [{ bio: 'x'.repeat(2048) }, '2048 bytes'],
    [['role'], 'must be an object'],
  ])('loses nothing when getClaims returns %#', async (bad, message) => {
    const getClaims = jest.fn()
    const suite = await startSuite({ auth: { getClaims } })
    const login = await suite.signIn()
    getClaims.mockReturnValueOnce(bad)
    await suite.refresh(login).expect(500)
    expect(suite.errors).toEqual([expect.stringContaining(message)])
    await suite.refresh(login).expect(200)
  })

  it('means nothing to another issuer with the same secret and store', async () => {
    const store = memoryStore()
    const [ours, theirs] = [await startSuite({ store }), await startSuite({ store })]
    await theirs.refresh(await ours.signIn()).expect(400)
  })
})
