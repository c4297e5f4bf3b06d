import { createHash, hkdfSync } from 'node:crypto'
import jwt from 'jsonwebtoken'
import request from 'supertest'
import { sleep } from '../../harness/loopback'
import { AUDIENCE, claimsOf, SECRET, statuses, times } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { skipAhead, startSuite } from '../support/suite'

const KEY = Buffer.from(hkdfSync('sha256', SECRET, '', 'express-spa-guard v1 access token', 32))
const refusal = (reason) => ({ error: 'invalid_token', reason })

/** As docs/internals/protocol.md describes it: each attempt is the hash of the next. */
function attemptChain(length) {
  const chain = ['the-random-seed']
  while (chain.length < length) chain.unshift(createHash('sha1').update(chain[0]).digest('hex').slice(0, 16))
  return chain
}

onBothStores('rolling tokens', (newStore) => {
  let suite
  beforeEach(async () => {
    suite = await startSuite({ store: newStore() })
  })

  it('admits a token, says who it is, and answers with the successor', async () => {
    const { access_token } = await suite.signIn({ scope: 'orders' })
    const response = await suite.call(access_token, { attempt: 'abc' }).expect(200)
    expect(response.body).toMatchObject({
      userId: 'ada',
      clientId: 'shop',
      scopes: ['orders'],
      payload: { pos: 0 },
    })
    expect(response.headers).toMatchObject({ 'rolling-attempt': 'abc', 'cache-control': 'no-store' })
    expect(claimsOf(response.headers['rolling-token'])).toEqual({
      ...claimsOf(access_token),
      pos: 1,
      jti: expect.not.stringMatching(claimsOf(access_token).jti),
    })
  })

  it('P2: of 40 requests at once with one token, one runs and one gets a successor', async () => {
    const { access_token } = await suite.signIn()
    const responses = await times(40, () => suite.call(access_token))
    expect(statuses(responses)).toEqual({ 200: 1, 401: 39 })
    expect(responses.filter(({ headers }) => headers['rolling-token'])).toHaveLength(1)
    expect(suite.handled).toHaveLength(1)
  })

  it('P2: of 40 copies of one request, one runs and the family lives', async () => {
    const { access_token } = await suite.signIn()
    const responses = await times(40, () => suite.call(access_token, { attempt: 'same' }))
    expect(responses.filter(({ body }) => body.reason === 'retransmitted')).toHaveLength(39)
    await suite.call(responses.find(({ ok }) => ok).headers['rolling-token']).expect(200)
  })

  it('P3: a replay revokes every lane and the refresh token, and no other login', async () => {
    const [login, other] = [await suite.signIn({ lanes: 3 }), await suite.signIn()]
    const successor = (await suite.call(login.lanes[0])).headers['rolling-token']
    await suite.call(login.lanes[0]).expect(401, refusal('replayed'))

    for (const token of [successor, login.lanes[2]]) {
      await suite
        .call(token)
        .expect(401, refusal('revoked'))
        .expect('WWW-Authenticate', /^Bearer error="invalid_token".*cause="theft"/)
    }
    expect((await suite.refresh(login).expect(400)).body).toMatchObject({
      error: 'invalid_grant',
      cause: 'theft',
    })
    await suite.call(other.access_token).expect(200)
  })

  it('P3: a family stays revoked whatever raced with the replay', async () => {
    for (let round = 0; round < 10; round++) {
      const login = await suite.signIn({ lanes: 8 })
      await suite.call(login.lanes[0])
      const racers = [...login.lanes.map((token) => suite.call(token)), suite.refresh(login)]
      const responses = await Promise.all([...racers.slice(round), ...racers.slice(0, round)])
      const survivors = responses.map(({ headers, body }) => headers['rolling-token'] ?? body.access_token)
      for (const token of survivors.filter(Boolean)) await suite.call(token).expect(401, refusal('revoked'))
      await suite.refresh(login).expect(400)
    }
  })

  it('P4: a late copy of an older request raises no alarm if its attempts are chained', async () => {
    const tokens = [(await suite.signIn()).access_token]
    const attempts = attemptChain(10)
    for (const attempt of attempts)
      tokens.push((await suite.call(tokens.at(-1), { attempt })).headers['rolling-token'])

    await suite.call(tokens[0], { attempt: attempts[0] }).expect(401, refusal('retransmitted'))
    await suite.call(tokens[4], { attempt: attempts[4] }).expect(401, refusal('retransmitted'))
    await suite.call(tokens[4], { attempt: attempts[5] }).expect(401, refusal('replayed'))
  })

  it("a thief who saw the owner's earlier attempts cannot hide behind the chain", async () => {
    const [first, second] = attemptChain(2)
    const stolen = (await suite.call((await suite.signIn()).access_token, { attempt: first })).headers[
      'rolling-token'
    ]
    const thief = suite.rolling(stolen)
    for (let call = 0; call < 2; call++) expect((await thief({ attempt: first })).status).toBe(200)
    await suite.call(stolen, { attempt: second }).expect(401, refusal('replayed'))
  })

  it('puts out a thief whose owner never returns when the generation expires', async () => {
    const brief = await startSuite({ store: newStore(), auth: { lifetimes: { generationMs: 3000 } } })
    const { access_token } = await brief.signIn()
    const thief = brief.rolling(access_token)
    expect([(await thief()).status, (await thief()).status]).toEqual([200, 200])
    await sleep(claimsOf(access_token).exp * 1000 - Date.now() + 20)
    expect((await thief()).body).toEqual(refusal('expired'))
  })
})

describe('lifetimes', () => {
  it('ends a generation at 5 minutes, an idle family at 1 hour and any family at 12', async () => {
    const suite = await startSuite()
    const idle = await suite.signIn()
    let busy = await suite.signIn()
    skipAhead(5 * 60_000)
    await suite.call(idle.access_token).expect(401, refusal('expired'))

    for (let halfHours = 1; halfHours < 24; halfHours++) {
      skipAhead(30 * 60_000)
      busy = { ...busy, ...(await suite.refresh(busy).expect(200)).body }
      if (halfHours === 2)
        expect((await suite.refresh(idle)).body).toMatchObject({ reason: 'revoked', cause: 'expiry' })
    }
    skipAhead(25 * 60_000)
    await suite.refresh(busy).expect(400)
  })
})

describe('bad credentials', () => {
  let suite, login
  beforeEach(async () => {
    suite = await startSuite()
    login = await suite.signIn()
  })

  const resigned = (changes, options, key = KEY) =>
    jwt.sign({ ...claimsOf(login.access_token), ...changes }, key, { header: { typ: 'at+jwt' }, ...options })

  it('signs exactly as jsonwebtoken does', async () => {
    expect(resigned()).toBe(login.access_token)
    const successor = (await suite.call(login.access_token)).headers['rolling-token']
    expect(
      jwt.verify(successor, KEY, { issuer: suite.issuer, audience: AUDIENCE, complete: true }).header,
    ).toEqual({
      alg: 'HS256',
      typ: 'at+jwt',
    })
  })

  it.each([
    ['alg none', () => resigned({}, { algorithm: 'none' }, null)],
    ['another algorithm', () => resigned({}, { algorithm: 'HS512' })],
    ['another type', () => resigned({}, { header: { typ: 'JWT' } })],
    ['the underived secret', () => resigned({}, {}, SECRET)],
    ['another issuer', () => resigned({ iss: 'https://other.example' })],
    ['another audience', () => resigned({ aud: 'https://other.example' })],
    ['a lane out of range', () => resigned({ lane: 32 })],
    ['no family', () => resigned({ fam: undefined })],
    ['no signature', () => login.access_token.replace(/[^.]+$/, '')],
    ['an oversized token', () => resigned({ padding: 'x'.repeat(9000) })],
    ['a refresh token', () => login.refresh_token],
    ['a one-time id', () => login.id],
    ['two tokens', () => `${login.access_token} ${login.access_token}`],
    ['nothing', () => ''],
  ])('refuses %s, and leaves the family alone', async (_, token) => {
    await suite
      .call(token())
      .expect(401, refusal('invalid'))
      .expect('WWW-Authenticate', /^Bearer error="invalid_token"/)
    await suite.call(login.access_token).expect(200)
  })

  it('gives a bare challenge when there is no token in the header', async () => {
    await request(suite.api)
      .get(`/orders?access_token=${login.access_token}`)
      .expect(401)
      .expect('WWW-Authenticate', 'Bearer')
    await request(suite.api)
      .get('/orders')
      .auth('ada', 'password')
      .expect(401)
      .expect('WWW-Authenticate', 'Bearer')
    await request(suite.api).get('/orders').set('Authorization', `bEARER  ${login.access_token}`).expect(200)
  })

  it.each(['x'.repeat(129), 'a, b', '<script>'])(
    'refuses the attempt %#, and spends nothing',
    async (attempt) => {
      const { headers } = await suite.call(login.access_token, { attempt }).expect(400)
      expect(headers['rolling-attempt']).toBeUndefined()
      await suite.call(login.access_token).expect(200)
    },
  )
})
