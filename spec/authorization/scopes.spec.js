import { authorizationServer, memoryStore, requiredScopes } from 'express-spa-guard'
import { answerOf, AUDIENCE, claimsOf, REDIRECT_URI, SECRET } from '../support/oauth'
import { spyOnWarnings } from '../support/suite'
import { startWithSession } from './sessions'

const routes = (api) => api.get('/admin', requiredScopes('admin'), (req, res) => res.end())
const withoutAdmin = ({ scopes }) => scopes.filter((scope) => scope !== 'admin')
const byRole = (login) => (login.claims.role === 'boss' ? login.scopes : withoutAdmin(login))

it('keeps a scope from a user whom getScopes denies it, in both grants', async () => {
  const options = { routes, client: { implicit: true }, auth: { getScopes: async (login) => byRole(login) } }
  const suite = await startWithSession('ada', options)
  const login = await suite.signIn({ scope: 'orders admin' })
  expect(login.scope).toBe('orders')
  await suite.call(login.access_token, { path: '/admin' }).expect(403)
  expect(answerOf(await suite.authorize(await suite.newId(), { response_type: 'token' })).scope).toBe(
    'orders',
  )

  suite.session.user = { id: 'grace', claims: { role: 'boss' } }
  await suite.call((await suite.signIn()).access_token, { path: '/admin' }).expect(200)
})

it('takes a scope away at the next refresh, until the next login', async () => {
  let role = 'boss'
  const suite = await startWithSession('ada', { auth: { getClaims: () => ({ role }), getScopes: byRole } })
  const [login, grant] = [await suite.signIn(), await suite.codeGrant()]
  role = 'clerk'
  expect((await suite.post('/token', grant)).body.scope).toBe('orders')
  const { body } = await suite.refresh(login, { scope: 'admin' }).expect(200)
  expect(claimsOf(body.access_token).scope).toBe('')
  role = 'boss'
  expect((await suite.refresh({ ...login, ...body })).body.scope).toBe('orders')
  expect((await suite.signIn()).scope).toBe('orders admin')
})

it('can only narrow, whatever the hook returns or changes', async () => {
  function getScopes({ scopes, claims }) {
    scopes.push('admin')
    claims.roles.push('boss')
    return [...scopes, 'root']
  }
  const suite = await startWithSession({ id: 'ada', claims: { roles: [] } }, { auth: { getScopes } })
  const { access_token } = await suite.signIn({ scope: 'orders' })
  expect(claimsOf(access_token)).toMatchObject({ scope: 'orders', roles: [] })
})

it('leaves out the claims that getClaims gave for a scope that was then denied', async () => {
  let getScopes = ({ scopes }) => scopes
  const getClaims = ({ scopes }) => ({ isAdmin: scopes.includes('admin') })
  const suite = await startWithSession('ada', { auth: { getClaims, getScopes: (login) => getScopes(login) } })
  const login = await suite.signIn()
  getScopes = withoutAdmin
  expect(claimsOf((await suite.refresh(login)).body.access_token).isAdmin).toBe(false)
})

it('asks consent only for what the user can have', async () => {
  const suite = await startWithSession('ada', {
    client: { consent: true },
    auth: { getScopes: withoutAdmin },
  })
  expect((await suite.authorize(await suite.newId())).text).toContain('<ul><li>orders</li></ul>')
})

it.each([undefined, true, 'orders admin', [['admin']]])(
  'grants nothing on %p, and loses nothing',
  async (bad) => {
    let result = ['orders']
    const suite = await startWithSession('ada', { auth: { getScopes: () => result } })
    const login = await suite.signIn()
    result = bad
    await suite.authorize(await suite.newId()).expect(500)
    await suite.refresh(login).expect(500)
    expect(suite.errors[1]).toContain("getScopes's result must be an array")
    result = ['orders']
    await suite.refresh(login).expect(200)
  },
)

it("warns at start-up of a scope named like an administrator's, unless there is a getScopes", () => {
  const warnings = spyOnWarnings()
  const start = (scope, getScopes) =>
    authorizationServer({
      ...{ store: memoryStore(), secret: SECRET, issuer: 'https://auth.example', audience: AUDIENCE },
      clients: [{ clientId: 'shop', redirectUris: [REDIRECT_URI], scopes: ['orders', scope] }],
      getUser: () => undefined,
      getScopes,
    })
  start('badminton')
  start('supermarket')
  start('admin', withoutAdmin)
  expect(warnings()).toEqual([])

  const names = [
    'admin',
    'orders:admin',
    'ROLE_ADMIN',
    'Administrator',
    'superUser',
    'sysadmin',
    'root',
    'staff',
  ]
  for (const scope of names) start(scope)
  expect(warnings()).toEqual(names.map((name) => expect.stringMatching(`ADMIN_SCOPE.*"${name}".*getScopes`)))
})
