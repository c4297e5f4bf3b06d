import { get } from 'node:http'
import express5 from 'express'
import express4 from 'express4'
import express418 from 'express418'
import jwt from 'jsonwebtoken'
import request from 'supertest'
import { dpopKey } from '../support/dpop'
import { answerOf, claimsOf, EXCHANGE } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { skipAhead, startSuite } from '../support/suite'

let key, thiefKey
beforeAll(async () => {
  key = await dpopKey()
  thiefKey = await dpopKey()
})

async function start(options) {
  const suite = await startSuite(options)
  const tokenProof = async (signer = key, claims) => ({
    DPoP: await signer.proof('POST', `${suite.issuer}/token`, claims),
  })
  const apiProof = (token, claims, signer = key) =>
    signer.proof('GET', `${suite.api}/orders`, { token, ...claims })
  const send = (token, proof) =>
    request(suite.api)
      .get('/orders?page=2')
      .set('Authorization', `DPoP ${token}`)
      .set(proof ? { DPoP: proof } : {})
  return {
    ...suite,
    tokenProof,
    apiProof,
    send,
    boundLogin: async (more, signer) => suite.signIn({ headers: await tokenProof(signer), ...more }),
    callBound: async (token, claims, signer) => send(token, await apiProof(token, claims, signer)),
  }
}

onBothStores('key-bound logins', (newStore) => {
  let suite
  beforeEach(async () => {
    suite = await start({ store: newStore(), client: { implicit: true } })
  })

  it('binds every lane, successor and refresh', async () => {
    const login = await suite.boundLogin({ lanes: 3 })
    const successor = (await suite.callBound(login.lanes[1])).headers['rolling-token']
    const { body } = await suite.refresh(login, { headers: await suite.tokenProof() }).expect(200)
    expect([login.token_type, body.token_type]).toEqual(['DPoP', 'DPoP'])
    for (const token of [...login.lanes, successor, body.access_token])
      expect(claimsOf(token).cnf).toEqual({ jkt: key.jkt })
  })

  it('a stolen token, spent or not, opens nothing, revokes nothing and is charged nothing', async () => {
    const { access_token: spent } = await suite.boundLogin()
    const live = (await suite.callBound(spent)).headers['rolling-token']
    for (const stolen of [spent, live]) {
      await suite
        .call(stolen)
        .expect(401)
        .expect('WWW-Authenticate', /^DPoP error="invalid_token".*algs="ES256/)
      await suite
        .call(stolen)
        .set('DPoP', await suite.apiProof(stolen))
        .expect(401)
      await suite.send(stolen).expect(401)
      expect((await suite.callBound(stolen, {}, thiefKey)).body.error).toBe('invalid_dpop_proof')
    }
    expect(await suite.callBound(live)).toMatchObject({
      status: 200,
      headers: { ratelimit: expect.stringContaining('r=298') },
    })
  })

  it('a captured request opens nothing and revokes nothing', async () => {
    const { lanes } = await suite.boundLogin({ lanes: 3 })
    const [plain, named] = [
      await suite.apiProof(lanes[0]),
      await suite.apiProof(lanes[1], { rolling_attempt: 'mine' }),
    ]
    await suite.send(lanes[0], plain).expect(200)
    await suite.send(lanes[1], named).set('Rolling-Attempt', 'mine').expect(200)
    expect((await suite.send(lanes[0], plain)).body.reason).toBe('retransmitted')
    expect((await suite.send(lanes[1], named).set('Rolling-Attempt', 'altered')).body.reason).toBe(
      'retransmitted',
    )
    expect((await suite.callBound(lanes[2])).status).toBe(200)
  })

  it('a stolen refresh token is useless, even with a captured proof', async () => {
    const captured = await suite.tokenProof()
    const login = await suite.signIn({ headers: captured })
    for (const headers of [
      {},
      await suite.tokenProof(thiefKey),
      { ...captured, 'Rolling-Attempt': 'thief' },
    ]) {
      expect((await suite.refresh(login, { headers }).expect(400)).body.error).toBe('invalid_dpop_proof')
    }
    const next = (await suite.refresh(login, { headers: await suite.tokenProof() }).expect(200)).body
    await suite.refresh(login, { headers: await suite.tokenProof(thiefKey) }).expect(400)
    expect((await suite.callBound(next.access_token)).status).toBe(200)
  })

  it('a resent code request cannot shed or change its key', async () => {
    const grant = await suite.codeGrant()
    const attempt = { 'Rolling-Attempt': 'same' }
    await suite.post('/token', grant, { ...attempt, ...(await suite.tokenProof()) }).expect(200)
    await suite.post('/token', grant, attempt).expect(400)
    await suite.post('/token', grant, { ...attempt, ...(await suite.tokenProof(thiefKey)) }).expect(400)
    await suite.post('/token', grant, { ...attempt, ...(await suite.tokenProof()) }).expect(200)
  })

  it('dpop_jkt binds the code and the fragment token', async () => {
    const id = await suite.newId()
    const fragment = answerOf(await suite.authorize(id, { response_type: 'token', dpop_jkt: key.jkt }))
    expect(fragment.token_type).toBe('DPoP')
    await suite.call(fragment.access_token).expect(401)

    const exchange = { ...EXCHANGE, client_id: id, subject_token: fragment.access_token }
    for (const grant of [await suite.codeGrant({ dpop_jkt: key.jkt }), exchange]) {
      await suite.post('/token', grant).expect(400)
      await suite.post('/token', grant, await suite.tokenProof(thiefKey)).expect(400)
      await suite.post('/token', grant, await suite.tokenProof()).expect(200)
    }
  })
})

describe('a proof', () => {
  let suite, token
  beforeEach(async () => {
    suite = await start()
    token = (await suite.boundLogin()).access_token
  })
  const forged = async (algorithm, secret, jwk) =>
    jwt.sign(claimsOf(await suite.apiProof(token)), secret, { algorithm, header: { typ: 'dpop+jwt', jwk } })

  it.each([
    ['another type', () => suite.apiProof(token, { header: { typ: 'JWT' } })],
    ['alg none', () => forged('none', null, key.jwk)],
    ['a symmetric key', () => forged('HS256', 'secret', { kty: 'oct', k: 'c2VjcmV0' })],
    ['a private key', () => suite.apiProof(token, { header: { jwk: key.privateJwk } })],
    ['no key', () => suite.apiProof(token, { header: { jwk: undefined } })],
    [
      "the owner's key but another's signature",
      () => suite.apiProof(token, { header: { jwk: key.jwk } }, thiefKey),
    ],
    ['another method', () => suite.apiProof(token, { htm: 'POST' })],
    ['another path', () => suite.apiProof(token, { htu: `${suite.api}/other` })],
    ['another host', () => suite.apiProof(token, { htu: 'https://evil.example/orders' })],
    ['no URL', () => suite.apiProof(token, { htu: undefined })],
    ["another token's hash", () => suite.apiProof('another')],
    ['no hash', () => suite.apiProof(undefined)],
    ['no jti', () => suite.apiProof(token, { jti: undefined })],
    ['no iat', () => suite.apiProof(token, { iat: undefined })],
    ['too much in it', () => suite.apiProof(token, { padding: 'x'.repeat(4000) })],
    ['a second beside it', async () => [await suite.apiProof(token), await suite.apiProof(token)]],
    ['no structure', () => 'garbage'],
  ])('is refused with %s, and the token stays live', async (_, proof) => {
    await suite
      .send(token, await proof())
      .expect(401)
      .expect('WWW-Authenticate', /^DPoP error="invalid_dpop_proof"/)
    expect((await suite.callBound(token)).status).toBe(200)
  })

  it.each(['ES384', 'PS256', 'RS256', 'Ed25519', 'EdDSA'])('may use %s', async (alg) => {
    const signer = await dpopKey(alg)
    expect(
      (await suite.callBound((await suite.boundLogin({}, signer)).access_token, {}, signer)).status,
    ).toBe(200)
  })

  it.each(['/files/../orders', '/files/%2E%2e/orders', '/files\\..\\orders'])(
    'for /orders does not open %s',
    async (path) => {
      const headers = { Authorization: `DPoP ${token}`, DPoP: await suite.apiProof(token) }
      const response = await new Promise((resolve) => get(suite.api, { path, headers }, resolve))
      expect(response.resume().statusCode).toBe(401)
    },
  )

  it('may spell its URL another way', async () => {
    expect(
      (await suite.callBound(token, { htu: `${suite.api.toUpperCase()}/a/../%6frders?x#y` })).status,
    ).toBe(200)
  })

  it.each([-7200, 7200])('from a clock %d s off works with our nonce, while that is fresh', async (skew) => {
    const iat = Math.floor(Date.now() / 1000) + skew
    const challenged = await suite.callBound(token, { iat })
    expect(challenged.headers['www-authenticate']).toMatch(/^DPoP error="use_dpop_nonce"/)
    const nonce = challenged.headers['dpop-nonce']
    expect(
      (await suite.callBound(token, { iat, nonce: `${nonce.slice(0, 12)}AAAAAAAAAAAAAAAAAA` })).status,
    ).toBe(401)

    skipAhead(40_000)
    const served = await suite.callBound(token, { iat, nonce })
    expect([served.status, served.headers['dpop-nonce']]).toEqual([200, expect.any(String)])
    skipAhead(40_000)
    expect((await suite.callBound(served.headers['rolling-token'], { iat, nonce })).body.error).toBe(
      'use_dpop_nonce',
    )
  })

  it('gets a nonce at the token endpoint too, and the code stays unspent', async () => {
    const grant = await suite.codeGrant()
    const { body, headers } = await suite
      .post('/token', grant, await suite.tokenProof(key, { iat: 1 }))
      .expect(400)
    expect(body.error).toBe('use_dpop_nonce')
    await suite
      .post('/token', grant, await suite.tokenProof(key, { iat: 1, nonce: headers['dpop-nonce'] }))
      .expect(200)
  })
})

describe.each([
  ['Express 4.18', express418],
  ['Express 4', express4],
  ['Express 5', express5],
])('the URL behind a proxy, in %s', (_, express) => {
  const FORWARDED = { 'X-Forwarded-Proto': 'https', 'X-Forwarded-Host': 'api.example:8443' }
  async function callAt(suite, htu, headers = {}) {
    const token = (await suite.boundLogin()).access_token
    return (await suite.send(token, await suite.apiProof(token, { htu })).set(headers)).status
  }

  it('comes from a trusted proxy, and from no other', async () => {
    const suite = await start({ express })
    expect(await callAt(suite, 'https://api.example:8443/orders', FORWARDED)).toBe(200)
    suite.apps.api.set('trust proxy', false)
    expect(await callAt(suite, 'https://api.example:8443/orders', FORWARDED)).toBe(401)
  })

  it('cannot be bent by a Host that holds a path', async () => {
    expect(
      await callAt(await start({ express }), 'http://api.example/harmless', {
        Host: 'api.example/harmless?',
      }),
    ).toBe(401)
  })

  it('comes from publicUrl when that is given', async () => {
    const suite = await start({ express, api: { publicUrl: 'https://shop.example/api/' } })
    expect(await callAt(suite, 'https://shop.example/api/orders')).toBe(200)
    expect(await callAt(suite, `${suite.api}/orders`)).toBe(401)
  })
})

describe('a path that a proxy decoded', () => {
  /** Sends a proof for `named` in a request that arrives at `path`. */
  async function startAt(publicUrl) {
    const suite = await start({ api: { publicUrl }, routes: (app) => app.use((req, res) => res.end()) })
    suite.apps.api.set('trust proxy', false)
    let token = (await suite.boundLogin()).access_token
    return async (named, path) => {
      const DPoP = await suite.apiProof(token, { htu: (publicUrl ?? suite.api) + named })
      const headers = { Authorization: `DPoP ${token}`, DPoP }
      const response = await new Promise((resolve) => get(suite.api, { path, headers }, resolve))
      token = response.resume().headers['rolling-token'] ?? token
      return response.statusCode
    }
  }

  it.each([
    ['/users/ann%40example.com', '/users/ann@example.com', 200],
    ['/a%3ab%2Cc%2B%3D%26%24%3B/%C3%a9%20', '/a:b,c+=&$;/%c3%A9%20', 200],
    ['/a|b[0]', '/a%7Cb%5B0%5D', 200],
    ['/users/a%2Fb', '/users/a/b', 401],
    ['/users/a/b', '/users/a%2Fb', 401],
    ['/users/a%3Fb', '/users/a?b', 401],
    ['/users/a%23b', '/users/a#b', 401],
    ['/users/a%2540', '/users/a%40', 401],
    ['/users/a%2540', '/users/a@', 401],
    ['/users/a%5Cb', '/users/a\\b', 401],
    ['/users/@me', '/users/%40me', 401],
    ['/users//a', '/users/a', 401],
    ['/users/a%40', '/users/a@/orders', 401],
  ])('a proof for %s, arriving at %s, gets %d', async (named, path, status) => {
    expect(await (await startAt('https://shop.example/api'))(named, path)).toBe(status)
  })

  it('is another path where there is no proxy', async () => {
    const send = await startAt(undefined)
    expect([await send('/a%40b', '/a%40b'), await send('/a%40b', '/a@b')]).toEqual([200, 401])
  })
})

describe('requiring DPoP', () => {
  it('at the client refuses an unbound code or fragment', async () => {
    const suite = await start({ client: { requireDpop: true, implicit: true } })
    const grant = await suite.codeGrant()
    expect((await suite.post('/token', grant).expect(400)).body.error).toBe('invalid_dpop_proof')
    await suite.post('/token', grant, await suite.tokenProof()).expect(200)
    expect(answerOf(await suite.authorize(await suite.newId(), { response_type: 'token' })).error).toBe(
      'invalid_request',
    )
  })

  it('at the API refuses an unbound token, whatever its scheme', async () => {
    const suite = await start({ api: { requireDpop: true } })
    const { access_token } = await suite.signIn()
    await suite
      .call(access_token)
      .expect(401)
      .expect('WWW-Authenticate', /^DPoP /)
    expect((await suite.callBound(access_token)).status).toBe(401)
    expect((await suite.callBound((await suite.boundLogin()).access_token)).status).toBe(200)
  })

  it('is not what a proof on a Bearer refresh does', async () => {
    const suite = await start()
    const { body } = await suite.refresh(await suite.signIn(), { headers: await suite.tokenProof(thiefKey) })
    expect(body.token_type).toBe('Bearer')
  })
})
