import request from 'supertest'
import { answerOf, claimsOf, EXCHANGE, REDIRECT_URI, SECRET, statuses, tally, times } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { ROOMY, skipAhead, startSuite } from '../support/suite'

const outcomeOf = (response) =>
  response.status === 303 ? (answerOf(response).error ?? 'code') : response.status

onBothStores('one-time ids', (newStore) => {
  const start = (options) => startSuite({ store: newStore(), host: { limit: ROOMY }, ...options })
  const attempt = async (suite, options) => suite.authorize(await suite.newId(options.from), options)

  it('P1: of 40 authorizations at once with one id, one starts', async () => {
    const suite = await start()
    const id = await suite.newId()
    const responses = await times(40, () => suite.authorize(id))
    expect(tally(responses.map(outcomeOf))).toEqual({ code: 1, unauthorized_client: 39 })
    for (const response of responses)
      expect(answerOf(response)).toMatchObject({ state: 'some state', iss: suite.issuer })
  })

  it('P1: an id is spent before anyone signs in', async () => {
    const suite = await start()
    const id = await suite.newId()
    await suite.authorize(id, { user: null }).expect(200)
    expect(outcomeOf(await suite.authorize(id))).toBe('unauthorized_client')
  })

  it("P5: admits exactly the parent's quota, and leaves a refused id unspent", async () => {
    const store = newStore()
    const suite = await start({ store, client: { quota: { limit: 10 } } })
    const ids = await times(30, () => suite.newId())
    const responses = await times(30, (index) => suite.authorize(ids[index], { user: `user ${index}` }))
    expect(statuses(responses)).toEqual({ 303: 10, 429: 20 })

    const refused = responses.findIndex(({ status }) => status === 429)
    expect(responses[refused]).toMatchObject({
      body: { quota: 'login' },
      headers: { 'retry-after': expect.any(String) },
    })
    expect(outcomeOf(await (await start({ store })).authorize(ids[refused]))).toBe('code')
  })

  it('P6: one user takes a tenth', async () => {
    const suite = await start({ client: { quota: { limit: 50 } } })
    const responses = await times(20, (index) => attempt(suite, { from: `198.51.100.${index}` }))
    expect(statuses(responses)).toEqual({ 303: 5, 429: 15 })
    expect(outcomeOf(await attempt(suite, { user: 'grace' }))).toBe('code')
  })

  it('P6: one address takes a tenth, wherever its ids are redeemed', async () => {
    const suite = await start({ client: { quota: { limit: 50 } } })
    const ids = await times(20, () => suite.newId('203.0.113.9'))
    const responses = await times(20, (index) =>
      suite.authorize(ids[index], { user: null, from: `198.51.100.${index}` }),
    )
    expect(statuses(responses)).toEqual({ 200: 5, 429: 15 })
    expect(outcomeOf(await attempt(suite, { user: null, from: '203.0.113.10' }))).toBe(200)
    expect(outcomeOf(await attempt(suite, { from: '203.0.113.9' }))).toBe('code')
  })

  it('P6: an anonymous flood leaves the last fifth to signed-in users', async () => {
    const suite = await start({ client: { quota: { limit: 50 } } })
    expect(
      statuses(await times(70, (index) => attempt(suite, { user: null, from: `198.51.100.${index}` }))),
    ).toEqual({ 200: 40, 429: 30 })
    expect(statuses(await times(12, (index) => attempt(suite, { user: `user ${index}` })))).toEqual({
      303: 10,
      429: 2,
    })
  })

  it('P6: the smallest quotas keep a reserve too', async () => {
    const suite = await start({ client: { quota: { limit: 2 } } })
    const anonymous = await times(3, (index) => attempt(suite, { user: null, from: `198.51.100.${index}` }))
    expect([statuses(anonymous), outcomeOf(await attempt(suite, {}))]).toEqual([{ 200: 1, 429: 2 }, 'code'])
  })

  it("tells nothing of an id's address to whoever presents it", async () => {
    const suite = await start()
    const policyFor = async (from) =>
      (await suite.authorize(await suite.newId(from), { user: null })).headers['ratelimit-policy']
    expect(await policyFor('203.0.113.9')).toBe(await policyFor('198.51.100.7'))
  })

  it.each(['host', 'auth'])(
    "an address on the %s's allow list has no share, but cannot touch the reserve",
    async (role) => {
      const client = { quota: { limit: 20 }, shares: { reserve: 0.5 } }
      const suite = await start({ client, [role]: { allow: ['203.0.113.0/24'] } })
      expect(statuses(await times(15, () => attempt(suite, { user: null, from: '203.0.113.9' })))).toEqual({
        200: 10,
        429: 5,
      })
    },
  )
})

describe('/authorize', () => {
  const expectNoRedirect = async (call, error) => {
    const response = await call.expect(400)
    expect([response.body.error, response.headers.location]).toEqual([error, undefined])
  }

  it('P1: redirects nothing for the parent id, a forged id or another spelling of a real one', async () => {
    const suite = await startSuite()
    const id = await suite.newId()
    const altered = Array.from(
      id,
      (letter, index) => id.slice(0, index) + (letter === 'A' ? 'B' : 'A') + id.slice(index + 1),
    )
    const foreign = await (await startSuite({ host: { secret: 'x'.repeat(32) } })).newId()
    const unregistered = await (await startSuite({ host: { clientId: 'blog' } })).newId()
    for (const forged of ['shop', `${id}=`, ` ${id}`, id.slice(0, -1), foreign, unregistered, ...altered]) {
      await expectNoRedirect(suite.authorize(forged), 'invalid_client')
    }
    expect(outcomeOf(await suite.authorize(id))).toBe('code')
  })

  it('sends an id back when it is 10 minutes old', async () => {
    const suite = await startSuite()
    const [early, late] = [await suite.newId(), await suite.newId()]
    skipAhead(9 * 60_000)
    expect(outcomeOf(await suite.authorize(early))).toBe('code')
    skipAhead(60_000)
    expect(outcomeOf(await suite.authorize(late))).toBe('unauthorized_client')
  })

  it('lets the host hold a secret that signs no tokens', async () => {
    const clientIdSecret = 'the host holds this one and no other'
    const suite = await startSuite({ host: { secret: clientIdSecret }, auth: { clientIdSecret } })
    await suite.call((await suite.signIn()).access_token).expect(200)
    await expectNoRedirect(
      suite.authorize(await (await startSuite({ host: { secret: SECRET } })).newId()),
      'invalid_client',
    )
  })

  it.each([
    [{ response_type: null }, 'invalid_request'],
    [{ response_type: 'token' }, 'unsupported_response_type'],
    [{ response_type: 'code token' }, 'unsupported_response_type'],
    [{ code_challenge: null }, 'invalid_request'],
    [{ code_challenge: 'short' }, 'invalid_request'],
    [{ code_challenge_method: 'plain' }, 'invalid_request'],
    [{ code_challenge_method: null }, 'invalid_request'],
    [{ scope: 'orders root' }, 'invalid_scope'],
    [{ scope: ['orders', 'admin'] }, 'invalid_request'],
    [{ scope: 'orders '.repeat(400) }, 'invalid_request'],
    [{ other: ['a', 'b'] }, 'invalid_request'],
    [{ dpop_jkt: 'short' }, 'invalid_request'],
  ])('sends bad request %# back, with the id unspent', async (query, error) => {
    const suite = await startSuite()
    const id = await suite.newId()
    expect(outcomeOf(await suite.authorize(id, query))).toBe(error)
    expect(outcomeOf(await suite.authorize(id))).toBe('code')
  })

  it('redirects nothing when it cannot tell where or what to answer', async () => {
    const suite = await startSuite()
    const id = await suite.newId()
    for (const query of [
      { client_id: [id, id] },
      { redirect_uri: [REDIRECT_URI, REDIRECT_URI] },
      { state: 'x'.repeat(3000) },
    ]) {
      await expectNoRedirect(suite.authorize(id, query), 'invalid_request')
    }
    await expectNoRedirect(request(suite.auth).get('/authorize?%=%E0%A4%A&client_id[a]=1'), 'invalid_request')
  })

  it('spends nothing on HEAD', async () => {
    const suite = await startSuite()
    const id = await suite.newId()
    const head = suite.authorize(id)
    head.method = 'HEAD'
    await head.expect(405).expect('Allow', 'GET')
    expect(outcomeOf(await suite.authorize(id))).toBe('code')
  })

  it('returns any state unchanged', async () => {
    const suite = await startSuite()
    const state = '"><script>\r\nSet-Cookie: a=b&code=mine#🙂 +%'
    expect(answerOf(await suite.authorize(await suite.newId(), { state })).state).toBe(state)
  })

  it.each([4.2, NaN, true, ['ada'], 'x'.repeat(257), 'a\nb'])(
    'fails clearly when getUser returns %#',
    async (user) => {
      const suite = await startSuite({ auth: { getUser: () => user } })
      await suite.authorize(await suite.newId()).expect(500)
      expect(suite.errors).toEqual([expect.stringContaining("getUser's result must be a string")])
    },
  )
})

describe('redirect URIs', () => {
  let suite
  beforeAll(async () => {
    const redirectUris = [
      REDIRECT_URI,
      'https://shop.example/cb?tab=1',
      /https:\/\/pr-\d+\.shop\.example\/(a|b)/gm,
      /.*\.loose\.example\/cb/,
    ]
    suite = await startSuite({ client: { redirectUris } })
  })

  it.each([
    REDIRECT_URI,
    'https://shop.example/cb?tab=1',
    'https://pr-1.shop.example/a',
    'https://pr-22.shop.example/b',
  ])('accepts %s', async (redirect_uri) => {
    const response = await suite.authorize(await suite.newId(), { redirect_uri })
    expect(response.headers.location.split(/[?&]code=/)[0]).toBe(redirect_uri)
  })

  it.each([
    null,
    `${REDIRECT_URI}/`,
    `${REDIRECT_URI}?next=1`,
    `${REDIRECT_URI}#`,
    'https://SHOP.example/callback',
    'https://pr-1.shop.example/a/../../evil',
    'https://evil.example/?https://pr-1.shop.example/a',
    'https://pr-1.shop.example/a\nhttps://evil.example',
    'http://a.loose.example/cb',
    'javascript:alert(1)//.loose.example/cb',
    'https://evil.example\\.loose.example/cb',
    'https://evil.example#.loose.example/cb',
    'https://user@a.loose.example/cb',
  ])('refuses %j with no redirect', async (redirect_uri) => {
    const { headers } = await suite.authorize(await suite.newId(), { redirect_uri }).expect(400)
    expect(headers.location).toBeUndefined()
  })

  it.each([
    ['https://shop.example', true],
    ['https://pr-7.shop.example', true],
    ['https://pr-7.shop.example.evil.example', false],
    ['null', false],
  ])('CORS for %s is %s', async (origin, isAllowed) => {
    const preflight = request(suite.auth).options('/token').set('Access-Control-Request-Method', 'POST')
    for (const call of [preflight.expect(204), suite.post('/revoke', { token: 'x' }).expect(400)]) {
      const { headers } = await call.set('Origin', origin)
      expect(headers['access-control-allow-origin']).toBe(isAllowed ? origin : undefined)
    }
  })
})

describe('the implicit grant', () => {
  async function start() {
    const suite = await startSuite({ client: { implicit: true } })
    const id = await suite.newId()
    const response = await suite.authorize(id, { response_type: 'token', code_challenge: null })
    const exchange = (subject_token, more) =>
      suite.post('/token', { ...EXCHANGE, client_id: id, subject_token, ...more })
    return { ...suite, response, exchange, token: answerOf(response).access_token }
  }

  it('puts a 30-second token in the fragment, which buys a full answer once', async () => {
    const { response, exchange, token, call } = await start()
    expect(response.headers.location).toContain(`${REDIRECT_URI}#`)
    expect(answerOf(response)).toMatchObject({ token_type: 'Bearer', expires_in: '30', state: 'some state' })

    const { body } = await exchange(token, { lanes: 4 }).expect(200)
    expect(body).toMatchObject({ expires_in: 300, issued_token_type: EXCHANGE.subject_token_type })
    await call(body.lane_tokens[2]).expect(200)
    expect((await call(token)).body.reason).toBe('replayed')
  })

  it('rolls no further than 30 seconds, and no other token can be exchanged', async () => {
    const { exchange, token, call } = await start()
    const successor = (await call(token).expect(200)).headers['rolling-token']
    expect(claimsOf(successor).exp).toBe(claimsOf(token).exp)
    await exchange(successor).expect(400)

    const other = await start()
    await other.exchange((await other.exchange(other.token)).body.access_token).expect(400)
  })

  it('refuses a late exchange', async () => {
    const { exchange, token } = await start()
    skipAhead(30_000)
    expect((await exchange(token).expect(400)).body.reason).toBe('expired')
  })
})
