import express5 from 'express'
import session from 'express-session'
import { apiGuard } from 'express-spa-guard'
import express418 from 'express418'
import { Passport } from 'passport'
import { Strategy as LocalStrategy } from 'passport-local'
import request from 'supertest'
import { cookiesOf, SECRET } from '../support/oauth'
import { spyOnWarnings, startSuite } from '../support/suite'
import { open, signInForTickets } from '../tickets/support'

const USERS = { ada: { id: 'ada' }, grace: { id: 'grace' } }
const findUser = async ({ userId }) => USERS[userId]
const warning = (code) => [expect.stringMatching(new RegExp(`^SPA_GUARD_${code} .*loadUser`))]

describe.each([
  ['Express 4.18', express418],
  ['Express 5', express5],
])('passport in %s', (_, express) => {
  /** An app whose /me has passport's own check behind an optional guard, and Grace's session cookie. */
  async function start(api, { isSessionLate = false, userProperty = 'user', second } = {}) {
    const warnings = spyOnWarnings()
    const passport = new Passport().use(new LocalStrategy((name, _, done) => done(null, USERS[name])))
    passport.serializeUser((user, done) => done(null, user.id))
    passport.deserializeUser((id, done) => done(null, USERS[id]))
    const sessions = [
      session({ secret: SECRET, resave: false, saveUninitialized: false }),
      passport.initialize({ userProperty }),
      passport.session(),
    ]
    const suite = await startSuite({
      express,
      api: { credentialsRequired: false, ...api },
      before: (apps) => isSessionLate || apps.api.use(sessions),
      routes(app, options) {
        if (isSessionLate) app.use(sessions)
        if (second) app.use(apiGuard({ ...options, ...second }))
        app.post('/login', express.json(), passport.authenticate('local'), (req, res) => res.end())
        app.get('/me', (req, res) =>
          req.isAuthenticated() ? res.json(req[userProperty]) : res.sendStatus(401),
        )
      },
    })
    const logIn = (Cookie = '') =>
      request(suite.api).post('/login').set({ Cookie }).send({ username: 'grace', password: 'x' }).expect(200)
    const Cookie = cookiesOf(await logIn())
    const me = (headers) =>
      request(suite.api)
        .get('/me')
        .set({ Cookie, ...headers })
    const tokenOf = async (user) => ({
      Authorization: `Bearer ${(await suite.signIn({ user })).access_token}`,
    })
    return { ...suite, warnings, Cookie, logIn, me, tokenOf }
  }

  it.each(['user', 'account'])(
    "with loadUser, req.%s is the token's user and never the cookie's",
    async (userProperty) => {
      const { me, tokenOf, warnings } = await start({ loadUser: findUser }, { userProperty })
      await me().expect(401)
      await me(await tokenOf('ada')).expect(200, USERS.ada)
      await me({ ...(await tokenOf('ada')), Cookie: '' }).expect(200, USERS.ada)
      expect(warnings()).toEqual([])
    },
  )

  it.each(['user', 'account'])('without it, warns once that a cookie sets req.%s', async (userProperty) => {
    const { me, tokenOf, warnings } = await start({}, { userProperty })
    await me({ Cookie: 'theme=dark' }).expect(401)
    await me(await tokenOf('grace')).expect(200)
    expect(warnings()).toEqual([])
    await me().expect(200)
    await me().expect(200)
    expect(warnings()).toEqual(warning('COOKIE_USER'))
  })

  it.each([
    ['an anonymous caller', {}, undefined],
    ['an anonymous caller, despite loadUser', { loadUser: findUser }, undefined],
    ['a token, despite loadUser', { loadUser: findUser }, 'ada'],
  ])('warns when the session comes after the guard, and sets the user of %s', async (_, api, user) => {
    const { me, tokenOf, warnings } = await start(api, { isSessionLate: true })
    await me(user && (await tokenOf(user)))
    expect(warnings()).toEqual(warning('SESSION_AFTER_GUARD'))
  })

  it('lets a form behind the guard sign someone in, with no warning', async () => {
    const { logIn, Cookie, warnings } = await start({ loadUser: findUser })
    await logIn(Cookie)
    expect(warnings()).toEqual([])
  })

  it('loads the user of a ticket', async () => {
    const suite = await start({ loadUser: findUser, tickets: true })
    const url = await (await signInForTickets(suite)).ticketUrl(`${suite.api}/me`)
    await open(url).set('Cookie', suite.Cookie).expect(200, USERS.ada)
  })

  it("keeps the user that a fallback sets, through two guards, and not the cookie's", async () => {
    function fallback(req, res, next) {
      req[req.get('X-API-Key')] = { id: 'cron' }
      next()
    }
    const { me } = await start({ loadUser: findUser, fallback }, { second: {} })
    await me({ 'X-API-Key': 'user' }).expect(200, { id: 'cron' })
    await me({ 'X-API-Key': 'auth' }).expect(401)
  })

  it('loads once for two guards, and loads for a second guard alone', async () => {
    const loadUser = jest.fn(findUser)
    for (const [first, second] of [
      [{ loadUser }, {}],
      [{}, { loadUser }],
    ]) {
      const { me, tokenOf } = await start(first, { second })
      await me(await tokenOf('ada')).expect(200, USERS.ada)
      await me().expect(401)
    }
    expect(loadUser).toHaveBeenCalledTimes(2)
  })
})

describe('loadUser', () => {
  it.each([
    ['finds nobody', () => null, 401],
    ['returns nothing', () => {}, 401],
    ['returns rows', () => [], 500],
    ['throws', () => JSON.parse('{'), 500],
    ["rejects with 'route'", () => Promise.reject('route'), 500],
  ])('runs no handler, and still gives the successor, when it %s', async (_, failing, status) => {
    const suite = await startSuite({ api: { loadUser: jest.fn(findUser).mockImplementationOnce(failing) } })
    const call = suite.rolling((await suite.signIn()).access_token)
    expect([(await call()).status, suite.handled]).toEqual([status, []])
    expect((await call()).status).toBe(200)
  })

  it('is not asked about a request that is over quota, or whose token is spent', async () => {
    const loadUser = jest.fn(findUser)
    const suite = await startSuite({ api: { loadUser, quotas: { user: { limit: 1 } } } })
    const { access_token } = await suite.signIn()
    const call = suite.rolling(access_token)
    expect([(await call()).status, (await call()).status]).toEqual([200, 429])
    await suite.call(access_token).expect(401)
    expect(loadUser).toHaveBeenCalledTimes(1)
  })

  it("cannot share req.user with requestProperty: 'user'", async () => {
    await expect(startSuite({ api: { loadUser: findUser, requestProperty: 'user' } })).rejects.toThrow(
      'remove requestProperty',
    )
  })
})
