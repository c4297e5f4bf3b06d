import request from 'supertest'
import { answerOf, claimsOf, REDIRECT_URI } from '../support/oauth'
import { skipAhead } from '../support/suite'
import { startWithSession } from './sessions'

const signedIn = (secondsAgo) => ({ id: 'ada', authTime: Date.now() - secondsAgo * 1000 })
const answerTo = async (suite, query) => answerOf(await suite.authorize(await suite.newId(), query))

it('passes the hints to the login hook, each time that it is called', async () => {
  const suite = await startWithSession()
  const login_hint = '"><b>zoë@example.com'
  const { details, resume } = await suite.reachLogin({ prompt: 'consent create <b>', login_hint, max_age: 0 })
  const hints = { prompt: 'create', loginHint: login_hint, maxAge: 0 }
  expect(details).toEqual({ resumeUrl: expect.any(String), clientId: 'shop', ...hints })
  await resume().expect(200, details)
})

it('refuses by name what it cannot honour, and spends nothing', async () => {
  const suite = await startWithSession('ada', { client: { implicit: true } })
  const id = await suite.newId()
  for (const query of [
    ...['x'.repeat(257), 'a\r\nb', 'a\u2028b'].map((login_hint) => ({ login_hint })),
    ...['-1', '1.5', '1e3', 'soon', '9'.repeat(11)].map((max_age) => ({ max_age })),
    { prompt: 'none login' },
    { response_mode: 'form_post' },
    { response_mode: 'json' },
    { response_mode: 'query', response_type: 'token' },
  ]) {
    const error_description = expect.stringContaining(Object.keys(query)[0])
    expect(answerOf(await suite.authorize(id, query))).toMatchObject({
      error: 'invalid_request',
      error_description,
    })
  }
  expect(answerOf(await suite.authorize(id, { login_hint: 'ada', prompt: 'unknown' }))).toHaveProperty('code')
})

it('honours each response mode in its metadata, after a sign-in too', async () => {
  const suite = await startWithSession()
  const { body } = await request(suite.issuer).get('/.well-known/oauth-authorization-server')
  expect(body.response_modes_supported).toEqual(['query', 'fragment'])
  for (const [response_mode, separator] of [
    ['query', '?'],
    ['fragment', '#'],
  ]) {
    suite.session.user = undefined
    const { resume } = await suite.reachLogin({ response_mode })
    suite.session.user = 'ada'
    expect((await resume()).headers.location).toContain(`${REDIRECT_URI}${separator}code=`)
  }
})

it.each(['select_account', 'create'])('asks a signed-in user for prompt=%s, who may stay', async (prompt) => {
  const suite = await startWithSession(signedIn(100))
  const { details, resume } = await suite.reachLogin({ prompt })
  expect(details.prompt).toBe(prompt)
  expect(answerOf(await resume())).toHaveProperty('code')
})

describe.each([{ prompt: 'login' }, { max_age: 0 }, { max_age: 60 }])('with %j', (query) => {
  it('takes a new sign-in, and puts its time in the token', async () => {
    const suite = await startWithSession(signedIn(100))
    const client_id = await suite.newId()
    const { resume } = await suite.reachLogin({ ...query, client_id })
    await resume().expect(200)
    const authTime = Math.floor(Date.now() / 1000)
    suite.session.user = { id: 'ada', authTime }
    const { code } = answerOf(await resume())
    const grant = { grant_type: 'authorization_code', client_id, code, redirect_uri: REDIRECT_URI }
    const { body } = await suite.post('/token', { ...grant, code_verifier: suite.verifier }).expect(200)
    expect(claimsOf(body.access_token).auth_time).toBe(authTime)
  })

  it('gives no code for going straight to resumeUrl, and does not loop', async () => {
    const suite = await startWithSession(signedIn(100))
    const { details, resume } = await suite.reachLogin(query)
    await resume().expect(200, details)
    expect(answerOf(await resume())).toMatchObject({ error: 'login_required', state: 'some state' })
    await resume().expect(400)
  })

  it('gives none for an old session that was kept back until resumeUrl', async () => {
    const suite = await startWithSession()
    const { details, resume } = await suite.reachLogin(query)
    suite.session.user = signedIn(100)
    await resume().expect(200, details)
  })

  it('leaves it to the login hook when the session has no authTime, and claims none', async () => {
    const suite = await startWithSession('ada')
    const { resume } = await suite.reachLogin(query)
    expect(answerOf(await resume())).toHaveProperty('code')
    expect(claimsOf((await suite.signIn()).access_token)).not.toHaveProperty('auth_time')
  })
})

it('counts max_age in seconds, back from the request', async () => {
  const suite = await startWithSession(signedIn(100))
  expect(await answerTo(suite, { max_age: 200 })).toHaveProperty('code')
  expect((await answerTo(suite, { max_age: 50, prompt: 'none' })).error).toBe('login_required')

  const { resume } = await suite.reachLogin({ max_age: 0 })
  skipAhead(60_000)
  suite.session.user = signedIn(30)
  expect(answerOf(await resume())).toHaveProperty('code')
})

it('does not take a sign-in from a clock that runs ahead for a new one', async () => {
  const suite = await startWithSession(signedIn(-30))
  const { details, resume } = await suite.reachLogin({ prompt: 'login' })
  await resume().expect(200, details)
})

it('tells a new sign-in from one in the same second as the request', async () => {
  const now = () => ({ id: 'ada', authTime: Math.floor(Date.now() / 1000) })
  const suite = await startWithSession(now())
  const { details, resume } = await suite.reachLogin({ prompt: 'login' })
  await resume().expect(200, details)
  suite.session.user = now()
  expect(answerOf(await resume())).toHaveProperty('code')
})

it('takes no consent from an older session of the same user', async () => {
  const suite = await startWithSession(signedIn(1), { client: { consent: true } })
  const page = await suite.authorize(await suite.newId(), { max_age: 60 }).expect(200)
  const [, action, csrf_token] = /action="(.*?)".*?value="(.*?)"/s.exec(page.text)
  const allow = () =>
    request(action)
      .post('')
      .type('form')
      .set('Cookie', page.headers['set-cookie'])
      .send({ csrf_token, decision: 'allow' })
  suite.session.user = signedIn(100)
  await allow().expect(403)
  suite.session.user = signedIn(1)
  await allow().expect(303)
})
