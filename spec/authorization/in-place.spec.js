import { banList } from 'express-spa-guard'
import request from 'supertest'
import { answerOf, claimsOf, REDIRECT_URI, sha256, tally, times } from '../support/oauth'
import { startSuite } from '../support/suite'
import { APP_ORIGIN } from './sessions'

const READABLE = { 'access-control-allow-origin': APP_ORIGIN, 'access-control-allow-credentials': 'true' }

const inPlace = (suite, id, form, headers) =>
  suite.post(
    '/authorize/silent',
    {
      client_id: id,
      response_type: 'code',
      redirect_uri: REDIRECT_URI,
      state: 'some state',
      code_challenge: sha256(suite.verifier),
      code_challenge_method: 'S256',
      ...form,
    },
    { Origin: APP_ORIGIN, 'X-User': 'ada', 'Sec-Fetch-Site': 'same-site', ...headers },
  )

it("gives the app's page a code that needs its verifier", async () => {
  const suite = await startSuite()
  const id = await suite.newId()
  const { body, headers } = await inPlace(suite, id).expect(200)
  expect(body).toEqual({ code: expect.any(String), state: 'some state', iss: suite.issuer })
  expect(headers).toMatchObject({ ...READABLE, 'cache-control': 'no-store' })

  const grant = {
    grant_type: 'authorization_code',
    client_id: id,
    code: body.code,
    redirect_uri: REDIRECT_URI,
  }
  await suite.post('/token', { ...grant, code_verifier: 'x'.repeat(43) }).expect(400)
  const tokens = await suite.post('/token', { ...grant, code_verifier: suite.verifier }).expect(200)
  expect(claimsOf(tokens.body.access_token).sub).toBe('ada')
})

it('P1: spends the id once, however it is presented', async () => {
  const suite = await startSuite()
  const id = await suite.newId()
  const answers = await times(8, () => inPlace(suite, id))
  expect(tally(answers.map(({ body }) => body.error ?? 'code'))).toEqual({ code: 1, unauthorized_client: 7 })
  expect(answerOf(await suite.authorize(id)).error).toBe('unauthorized_client')
})

it("refuses every other origin, another app's among them, and spends nothing", async () => {
  const clients = [
    {
      clientId: 'shop',
      redirectUris: [REDIRECT_URI, 'https://beta.example/'],
      origins: ['https://cdn.example'],
      consent: false,
    },
    { clientId: 'blog', redirectUris: ['https://blog.example/'] },
  ]
  const suite = await startSuite({ auth: { clients } })
  const id = await suite.newId()
  const others = ['https://blog.example', 'https://beta.example', 'https://cdn.example', `${APP_ORIGIN}.test`]
  for (const Origin of [...others, `${APP_ORIGIN}:444`, 'http://shop.example', 'null', null]) {
    const { headers } = await inPlace(suite, id, {}, { Origin }).expect(403)
    expect(headers).not.toHaveProperty('access-control-allow-origin')
  }
  await inPlace(
    suite,
    id,
    { redirect_uri: 'https://blog.example/' },
    { Origin: 'https://blog.example' },
  ).expect(400)
  await request(suite.issuer).get('/authorize/silent').expect(405)
  expect((await inPlace(suite, id)).body).toHaveProperty('code')
})

it('serves the origin of a URI that a pattern admits, and no other that it would', async () => {
  const suite = await startSuite({ client: { redirectUris: [/(https:\/\/pr-\d+\.example\/callback)/] } })
  const ask = async (Origin) =>
    inPlace(suite, await suite.newId(), { redirect_uri: 'https://pr-1.example/callback' }, { Origin })
  expect((await ask('https://pr-1.example')).headers['access-control-allow-origin']).toBe(
    'https://pr-1.example',
  )
  expect((await ask('https://pr-2.example')).status).toBe(403)
})

it.each([
  ['login_required', {}, { 'X-User': null }, {}],
  ['login_required', { prompt: 'login' }, {}, {}],
  ['login_required', { max_age: 60 }, {}, {}],
  ['consent_required', { prompt: 'consent' }, {}, {}],
  ['consent_required', {}, {}, { consent: true }],
  ['invalid_request', { code_challenge: null }, {}, {}],
  ['unsupported_response_type', { response_type: 'token' }, {}, { implicit: true }],
])('shows nothing, and answers %s to %j %j', async (error, form, headers, client) => {
  const suite = await startSuite({ client })
  const response = await inPlace(suite, await suite.newId(), form, headers).expect(200)
  expect(response.body).toEqual({
    error,
    error_description: expect.any(String),
    state: 'some state',
    iss: suite.issuer,
  })
  expect(response.headers).not.toHaveProperty('set-cookie')
})

it('leaves the id for a redirect where the cookie may have been withheld', async () => {
  const suite = await startSuite()
  const id = await suite.newId()
  const { body } = await inPlace(suite, id, {}, { 'X-User': null, 'Sec-Fetch-Site': 'cross-site' })
  expect(body.error).toBe('interaction_required')
  expect((await inPlace(suite, id, {}, { 'Sec-Fetch-Site': 'cross-site' })).body).toHaveProperty('code')
})

it('counts on the quota and heeds bans, in refusals that the page can read', async () => {
  const suite = await startSuite({ client: { quota: { limit: 10 } } })
  await inPlace(suite, await suite.newId()).expect(200)
  const over = await inPlace(suite, await suite.newId()).expect(429)
  expect([over.body.quota, over.headers]).toEqual(['login-user', expect.objectContaining(READABLE)])

  await banList({ store: suite.store }).ban('203.0.113.9')
  const banned = await inPlace(suite, await suite.newId(), {}, { 'X-Forwarded-For': '203.0.113.9' }).expect(
    403,
  )
  expect(banned.headers).toMatchObject(READABLE)
})
