import { revokeLogins } from 'express-spa-guard'
import { answerOf, claimsOf, EXCHANGE } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { skipAhead, spyOnWarnings } from '../support/suite'
import { startWithSession } from './sessions'

const SIGNED_IN_AT = 1_700_000_000
const ADA = { id: 'ada', claims: { name: 'Ada', roles: ['buyer'] }, authTime: SIGNED_IN_AT }
const CLAIMS = { sub: 'ada', ...ADA.claims, auth_time: SIGNED_IN_AT }

const refreshed = async (suite, login) => ({ ...login, ...(await suite.refresh(login).expect(200)).body })

onBothStores("the session's claims", (newStore) => {
  it('last through refreshes, each login keeping those that it began with', async () => {
    const suite = await startWithSession(ADA, { store: newStore() })
    const first = await suite.signIn()
    suite.session.user = { id: 'ada', claims: { roles: ['admin'] } }
    const second = await suite.signIn()
    suite.session.user = undefined

    const { access_token } = await refreshed(suite, await refreshed(suite, first))
    expect((await suite.call(access_token)).body.payload).toMatchObject(CLAIMS)
    const later = claimsOf((await refreshed(suite, second)).access_token)
    expect([later.roles, later.name, later.auth_time]).toEqual([['admin'], undefined, undefined])
  })

  it.each([
    ['lost', (store, id) => store.takeRecord('shop', 'session', id)],
    [
      'altered',
      (store, id) => store.putRecord('shop', 'session', id, '{"claims":{"roles":["admin"]}}', 9999),
    ],
  ])('end the login if the store has %s them', async (_, damage) => {
    const suite = await startWithSession(ADA, { store: newStore() })
    const put = jest.spyOn(suite.store, 'putRecord')
    const login = await suite.signIn()
    await damage(suite.store, put.mock.calls[0][2])
    expect((await suite.refresh(login).expect(400)).body).toMatchObject({
      reason: 'revoked',
      cause: 'expiry',
    })
    await suite.call(login.access_token).expect(401)
  })
})

it('keeps them as long as a login can last, in one record for all its reloads', async () => {
  const suite = await startWithSession(ADA)
  const put = jest.spyOn(suite.store, 'putRecord')
  let login = await suite.signIn()
  await suite.signIn()
  expect(new Set(put.mock.calls.map(([, , id]) => id)).size).toBe(1)
  for (let refreshes = 0; refreshes < 12; refreshes++) {
    skipAhead(59 * 60_000)
    login = await refreshed(suite, login)
  }
  expect(claimsOf(login.access_token)).toMatchObject(CLAIMS)
})

it('carries them through the implicit grant and its exchange', async () => {
  const suite = await startWithSession(ADA, { client: { implicit: true } })
  const client_id = await suite.newId()
  const subject_token = answerOf(await suite.authorize(client_id, { response_type: 'token' })).access_token
  const { body } = await suite.post('/token', { ...EXCHANGE, client_id, subject_token }).expect(200)
  expect([subject_token, body.access_token].map(claimsOf)).toMatchObject([CLAIMS, CLAIMS])
})

it('lets getClaims override them, but not the time of the sign-in', async () => {
  const suite = await startWithSession(ADA, { auth: { getClaims: () => ({ roles: [], auth_time: 1 }) } })
  expect(claimsOf((await suite.signIn()).access_token)).toMatchObject({ ...CLAIMS, roles: [] })
})

it('holds the two kinds of claims to one limit', async () => {
  const getClaims = () => ({ b: 'x'.repeat(1100) })
  const suite = await startWithSession(
    { id: 'ada', claims: { a: 'x'.repeat(1100) } },
    { auth: { getClaims, getScopes: undefined } },
  )
  await suite.post('/token', await suite.codeGrant()).expect(500)
  expect(suite.errors).toEqual([expect.stringContaining('claims together must be 2048 bytes')])
})

it('warns of a token that a proxy may not hold, and keeps the code short', async () => {
  const warnings = spyOnWarnings()
  const suite = await startWithSession({ id: 'ada', claims: { a: 'x'.repeat(1000) } })
  await suite.signIn()
  expect(warnings()).toEqual([])
  suite.session.user = { id: 'ada', claims: { a: 'x'.repeat(2040) } }
  expect((await suite.codeGrant()).code.length).toBeLessThan(500)
  await refreshed(suite, await suite.signIn())
  expect(warnings()).toEqual([expect.stringMatching(/^SPA_GUARD_LARGE_TOKEN .*proxy_buffer_size/)])
})

it('reads authTime as seconds, milliseconds, a Date or its JSON', async () => {
  const suite = await startWithSession()
  const date = new Date(SIGNED_IN_AT * 1000 + 750)
  for (const authTime of [SIGNED_IN_AT + 0.75, date.getTime(), date, date.toJSON()]) {
    suite.session.user = { id: 'ada', authTime }
    expect(claimsOf((await suite.signIn()).access_token).auth_time).toBe(SIGNED_IN_AT)
  }
})

it('fails clearly on a result that it cannot use, and leaves the id unspent', async () => {
  const suite = await startWithSession()
  const id = await suite.newId()
  const times = [Date.now() + 3_600_000, NaN, -1, new Date(NaN), 'yesterday', '12']
  for (const [fields, message] of [
    [{ id: 2 ** 53 }, 'id must be a string or a safe integer'],
    [{ claims: { sub: 'grace' } }, 'claims must not set "sub"'],
    [{ claims: ['admin'] }, 'claims must be an object'],
    [{ claims: { a: 'é'.repeat(1024) } }, 'claims must be 2048 bytes'],
    [{ auth_time: 1 }, 'auth_time is not an option'],
    ...times.map((authTime) => [{ authTime }, 'authTime must be a time in the past']),
  ]) {
    suite.session.user = { id: 'ada', ...fields }
    await suite.authorize(id).expect(500)
    expect(suite.errors.pop()).toContain(`getUser's result.${message}`)
  }
  suite.session.user = ADA
  expect(answerOf(await suite.authorize(id))).toHaveProperty('code')
})

it('takes a result with no id for nobody', async () => {
  const suite = await startWithSession({ id: undefined, claims: undefined })
  expect(answerOf(await suite.authorize(await suite.newId(), { prompt: 'none' })).error).toBe(
    'login_required',
  )
})

it.each([0, 42, 42n, { id: 0 }])('takes the numeric id %p, in revokeLogins too', async (user) => {
  const suite = await startWithSession(user)
  const userId = user.id ?? user
  const login = await suite.signIn()
  expect(claimsOf(login.access_token).sub).toBe(String(userId))
  expect(await revokeLogins({ store: suite.store, userId })).toEqual(['shop'])
  await suite.call(login.access_token).expect(401)
})

it('lets isUserActive end a login from a session that is older than a change of password', async () => {
  let changedAt = new Date(0)
  const suite = await startWithSession(ADA, {
    auth: { isUserActive: ({ authTime }) => authTime >= changedAt },
  })
  const grant = await suite.codeGrant()
  changedAt = new Date()
  expect((await suite.post('/token', grant).expect(400)).body.cause).toBe('revocation')
  expect(answerOf(await suite.authorize(await suite.newId())).error).toBe('access_denied')
})
