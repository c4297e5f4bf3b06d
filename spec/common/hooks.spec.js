import request from 'supertest'
import { claimsOf, SECRET } from '../support/oauth'
import { spyOnWarnings, startSuite } from '../support/suite'

const everywhere = (options) => ({
  host: { limit: { limit: 2 }, ban: { after: 1 }, ...options },
  auth: options,
  api: { quotas: { user: { limit: 1 } }, ...options },
})

/** A login, a reused id, a call over quota, a replay and a flood. */
async function misbehave(suite) {
  const login = await suite.signIn()
  const responses = [await suite.authorize(login.id), await suite.authorize('shop')]
  const call = suite.rolling(login.access_token)
  responses.push(await call(), await call(), await suite.call(login.access_token))
  for (let visit = 0; visit < 3; visit++) responses.push(await request(suite.host).get('/'))
  expect(responses.map(({ status }) => status)).toEqual([303, 400, 200, 429, 401, 200, 429, 403])
  return { login, responses }
}

it('reports the events of all three roles to one hook, with no secret in them', async () => {
  const suite = await startSuite(everywhere({}))
  const { login } = await misbehave(suite)
  const [clientId, address, userId, familyId] = ['shop', '127.0.0.1', 'ada', claimsOf(login.access_token).fam]
  expect(suite.events).toEqual([
    { type: 'id_issued', clientId, address },
    { type: 'family_opened', clientId, userId, familyId, scopes: ['orders', 'admin'], address },
    { type: 'id_refused', reason: 'spent', clientId, address },
    { type: 'id_refused', reason: 'forged', address },
    { type: 'quota_refused', quota: 'user', clientId, userId },
    {
      type: 'replay',
      credential: 'access_token',
      clientId,
      userId,
      familyId,
      address,
      likelyForwarded: true,
    },
    { type: 'family_revoked', cause: 'theft', clientId, userId, familyId },
    { type: 'id_issued', clientId, address },
    { type: 'quota_refused', quota: 'page', clientId, address },
    { type: 'quota_refused', quota: 'page', clientId, address },
    { type: 'ban', address, durationMs: 60_000, offences: 1 },
  ])
})

it.each([
  ['onEvent', 'throws', () => JSON.parse(SECRET)],
  ['onEvent', 'rejects', () => Promise.reject(new Error(SECRET))],
  ['renderRefusal', 'throws', () => JSON.parse(SECRET)],
  ['renderRefusal', 'rejects', () => Promise.reject(new Error(SECRET))],
  ['renderRefusal', 'returns what JSON cannot hold', () => ({ count: 1n })],
])('breaks no request when %s %s, and warns once', async (name, _, hook) => {
  const warnings = spyOnWarnings()
  await misbehave(await startSuite(everywhere({ [name]: hook })))
  expect(warnings()).toEqual([expect.stringContaining(`SPA_GUARD_HOOK_FAILED express-spa-guard: ${name}`)])
  expect(warnings()[0]).not.toContain('a secret')
})

it("restyles the bodies of refusals, but not their headers or OAuth's errors", async () => {
  const renderRefusal = ({ status, error }) => (status === 403 ? '<h1>Go away</h1>' : { problem: error })
  const suite = await startSuite(everywhere({ renderRefusal }))
  const { responses } = await misbehave(suite)
  expect(responses[1].body).toEqual({ problem: 'invalid_client' })
  expect(responses[3]).toMatchObject({
    body: { problem: 'quota_exceeded' },
    headers: { 'rolling-token': expect.any(String) },
  })
  expect(responses[4].headers['www-authenticate']).toContain('reason="replayed"')
  expect(responses[7]).toMatchObject({
    text: '<h1>Go away</h1>',
    type: 'text/html',
    headers: { 'retry-after': '60' },
  })
  expect((await suite.post('/token', { grant_type: 'any' })).body.error).toBe('banned')
})
