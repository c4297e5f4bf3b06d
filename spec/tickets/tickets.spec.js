import express5 from 'express'
import { apiGuard, memoryStore, requiredScopes, revokeLogins } from 'express-spa-guard'
import express4 from 'express4'
import { listen } from '../../harness/loopback'
import { statuses, times } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { skipAhead } from '../support/suite'
import { askForTickets, open, signInForTickets, startWithTickets, withTicket } from './support'

const ticketIn = (url) => url.split('spa_ticket=')[1]
const bearer = (token) => ({ Authorization: `Bearer ${token}` })

onBothStores('a ticket', (newStore) => {
  const start = (options) => startWithTickets({ store: newStore(), ...options })

  it('opens its URL once, as its user, and a second use raises no alarm (P2, P4)', async () => {
    const { suite, login } = await start({ auth: { getClaims: () => ({ plan: 'pro' }) } })
    const url = await login.ticketUrl(`${suite.api}/orders`)
    const responses = await times(10, () => open(url))

    expect(statuses(responses)).toEqual({ 200: 1, 401: 9 })
    expect(suite.handled).toMatchObject([{ userId: 'ada', clientId: 'shop', payload: { plan: 'pro' } }])
    expect(responses.filter(({ headers }) => headers['rolling-token'])).toEqual([])
    expect(responses.find(({ status }) => status === 401).headers['www-authenticate']).toMatch('used before')
    expect(suite.events.map(({ type }) => type)).not.toContain('replay')
    await suite.call(login.token).expect(200)
  })

  it.each([
    ['logout', ({ login }) => login.logOut()],
    ['theft', ({ suite, login }) => suite.call(login.access_token).expect(401)],
    ['revocation', ({ suite }) => revokeLogins({ store: suite.store, userId: 'ada' })],
  ])('dies with its login: %s', async (cause, end) => {
    const { suite, login } = await start()
    const url = await login.ticketUrl(`${suite.api}/orders`)
    await end({ suite, login })
    await suite.signIn()
    await open(url)
      .expect(401)
      .expect('WWW-Authenticate', new RegExp(`cause="${cause}"`))
  })

  it('outlives a refresh', async () => {
    const { suite, login } = await start()
    const url = await login.ticketUrl(`${suite.api}/orders`)
    await suite.refresh(login).expect(200)
    await open(url).expect(200)
  })

  it('is charged when used, to the same quota as calls, and is spent by a 429 (P5)', async () => {
    const { suite, login } = await start({ api: { quotas: { user: { limit: 2 } } } })
    const [first, second] = await login.ticketUrls(Array(2).fill(`${suite.api}/orders`))
    await open(first)
      .expect(200)
      .expect('RateLimit', /"user"; r=1/)
    await open(first).expect(401)
    await suite.call(login.token).expect(200)
    await open(second).expect(429)
    await open(second).expect(401)
  })
})

describe('a ticket', () => {
  it('lasts 30 seconds', async () => {
    const { suite, login } = await startWithTickets()
    skipAhead(0)
    const [early, late] = await login.ticketUrls(Array(2).fill(`${suite.api}/orders`))
    skipAhead(29_999)
    await open(early).expect(200)
    skipAhead(1)
    await open(late).expect(401, { error: 'invalid_token', reason: 'expired' })
  })

  it('opens no other URL and no other method, and is not spent by trying', async () => {
    const { suite, login } = await startWithTickets()
    const url = await login.ticketUrl(`${suite.api}/echo/a?x=1&y=2`)
    const others = ['/echo/b?x=1&y=2', '/echo/a/?x=1&y=2', '/echo/a', '/echo/a?x=1', '/echo/a?y=2&x=1']
    others.push('/echo/a?x=1&y=2&y=3', '/echo/a?x=1%26y=2', '/echo/a%3Fx=1&y=2', '/echo%2Fa?x=1&y=2')
    for (const other of others) await open(withTicket(suite.api + other, ticketIn(url))).expect(401)
    await open(`${url}&z=3`).expect(401)
    await open(withTicket(url, ticketIn(url))).expect(401)
    for (const Host of ['other.example', '127.0.0.1:1']) await open(url).set({ Host }).expect(401)
    const host = `${new URL(suite.api).host}/echo`
    await open(withTicket(`${suite.api}/a?x=1&y=2`, ticketIn(url)))
      .set({ Host: host })
      .expect(401)
    for (const method of ['head', 'post', 'delete']) await open(url, method).expect(401)
    await open(url).expect(200)
  })

  it('has one spelling, shows nothing, and is refused when altered', async () => {
    const { suite, login } = await startWithTickets({ login: { user: 'ada@example.com' } })
    const ticket = ticketIn(await login.ticketUrl(`${suite.api}/orders`))
    expect(Buffer.from(ticket, 'base64url').toString('latin1')).not.toMatch(/ada@|shop|orders/)
    const flip = (at) => ticket.slice(0, at) + (ticket[at] === 'A' ? 'B' : 'A') + ticket.slice(at + 1)
    const altered = [0, 30, ticket.length - 2].map(flip)
    for (const bad of [...altered, '', 'x', `${ticket}=`, ticket.slice(0, 40), 'A'.repeat(9000), login.token])
      await open(withTicket(`${suite.api}/orders`, bad)).expect(401)
    expect(suite.errors).toEqual([])
  })

  it('buys no token and no other ticket', async () => {
    const { suite, login } = await startWithTickets()
    const url = await login.ticketUrl(`${suite.issuer}/token/ticket`)
    await open(url, 'post').type('form').send({ url: suite.api }).expect(401)
    await askForTickets(suite.issuer, [suite.api], bearer(ticketIn(url))).expect(401)
    await suite.call(ticketIn(url)).expect(401)
    await suite.refresh({ id: login.id, refresh_token: ticketIn(url) }).expect(400)
  })

  it('follows a rotation of the secret, and no other audience takes it', async () => {
    const fresh = 'another secret, also thirty-two bytes long'
    let base
    const { suite, login } = await startWithTickets({ routes: (_, options) => (base = options) })
    for (const [change, status] of [
      [{ secret: [fresh, base.secret] }, 200],
      [{ secret: fresh }, 401],
      [{ audience: 'another' }, 401],
      [{ issuer: `${suite.issuer}/another` }, 401],
    ]) {
      const api = await listen(express5().use(apiGuard({ ...base, ...change }), (_, res) => res.end()))
      await open(await login.ticketUrl(`${api}/`)).expect(status)
    }
  })

  it('passes requireDpop only if it was bought with a proof', async () => {
    const { suite, login } = await startWithTickets({ api: { requireDpop: true } })
    await open(await login.ticketUrl(`${suite.api}/orders`)).expect(401)
    const bound = await signInForTickets(suite, { dpop: true })
    await open(await bound.ticketUrl(`${suite.api}/orders`)).expect(200)
    await askForTickets(suite.issuer, [suite.api], { Authorization: `DPoP ${bound.token}` }).expect(401)
  })

  it('works behind a proxy that ends TLS, strips a prefix or decodes the path', async () => {
    const stripped = await startWithTickets({ api: { publicUrl: 'https://shop.example/v1' } })
    const url = await stripped.login.ticketUrl("https://shop.example/v1/echo/ann%40example.com?q=o'k é")
    const target = "/echo/ann@example.com?q=o'k%20%C3%A9"
    await open(withTicket(stripped.suite.api + target, ticketIn(url))).expect(200)

    const { suite, login } = await startWithTickets()
    for (const headers of [{ 'X-Forwarded-Host': 'shop.example' }, { Host: 'Shop.example:443' }]) {
      const ticket = ticketIn(await login.ticketUrl('https://shop.example/orders'))
      await open(withTicket(`${suite.api}/orders`, ticket))
        .set(headers)
        .expect(200)
    }
  })

  it('is spent even if a quota function throws', async () => {
    const cost = jest.fn(() => 1).mockRejectedValueOnce(new Error('No plan'))
    const { suite, login } = await startWithTickets({ api: { cost } })
    const url = await login.ticketUrl(`${suite.api}/orders`)
    await open(url).expect(500)
    await open(url).expect(401)
  })
})

describe('apiGuard', () => {
  it('takes tickets only when told to, and so does a second guard', async () => {
    const plain = await startWithTickets({ api: { tickets: undefined } })
    await open(await plain.login.ticketUrl(`${plain.suite.api}/orders`)).expect(401)

    const answer = (_, res) => res.end()
    const { suite, login } = await startWithTickets({
      login: { scope: 'orders' },
      routes: (app, options) =>
        app
          .get('/also', apiGuard(options), requiredScopes('orders'), answer)
          .get('/admin', requiredScopes('admin'), answer)
          .get('/tokens-only', apiGuard({ ...options, tickets: false }), answer)
          .get('/bound', apiGuard({ ...options, requireDpop: true }), answer)
          .get('/other', apiGuard({ ...options, audience: 'other' }), answer),
    })
    const expected = { '/also': 200, '/admin': 403, '/tokens-only': 401, '/bound': 401, '/other': 401 }
    for (const [path, status] of Object.entries(expected))
      await open(await login.ticketUrl(suite.api + path)).expect(status)
  })

  it('prefers a token to a ticket, and a ticket to a Basic password or to no one', async () => {
    const { suite, login } = await startWithTickets({ api: { credentialsRequired: false } })
    const url = await login.ticketUrl(`${suite.api}/orders`)
    await open(url).set(bearer(login.token)).expect(200).expect('Rolling-Token', /./)
    expect((await open(url).auth('staging', 'password')).body.userId).toBe('ada')
    await open(url).expect(401)
  })

  describe.each([
    [5, express5],
    [4, express4],
  ])('on Express %i', (_, express) => {
    it('shows the handler its own URL and parameters', async () => {
      const { suite, login } = await startWithTickets({ express })
      for (const [search, query] of [
        ['', {}],
        ['?a=1&a=2&b=x%20y&ticket=mine', { a: ['1', '2'], b: 'x y', ticket: 'mine' }],
        ['?a=1&', { a: '1' }],
      ]) {
        const { body } = await open(await login.ticketUrl(`${suite.api}/echo/x${search}`))
        expect(body).toEqual({ url: `/x${search}`, originalUrl: `/echo/x${search}`, query })
      }
    })

    it('keeps the answer from caches and referrers, whatever the handler sets', async () => {
      const careless = {
        'Cache-Control': 'public, max-age=600',
        'CDN-Cache-Control': 'max-age=600',
        'Referrer-Policy': 'unsafe-url',
      }
      const { suite, login } = await startWithTickets({
        express,
        routes: (app) =>
          app
            .get('/file', (_, res) => res.set(careless).sendFile(__filename))
            .get('/moved', (req, res) => res.set(careless).redirect(`/elsewhere${req.originalUrl}`)),
      })
      const [file, moved] = await login.ticketUrls([`${suite.api}/file`, `${suite.api}/moved`])
      const responses = [
        await open(file).set('Range', 'bytes=0-5').expect(206),
        await open(file).set('Range', 'bytes=6-').expect(401),
        await open(moved).expect(302).expect('Location', '/elsewhere/moved'),
      ]
      for (const { headers } of responses) {
        expect(headers).toMatchObject({ 'cache-control': 'no-store', 'referrer-policy': 'no-referrer' })
        expect(headers).not.toHaveProperty('cdn-cache-control')
      }
    })
  })
})

describe('/token/ticket', () => {
  it('spends the token as the API does', async () => {
    const { suite, login } = await startWithTickets()
    const ask = (attempt) =>
      askForTickets(suite.issuer, [suite.api], { ...bearer(login.token), 'Rolling-Attempt': attempt })
    await ask('one').expect(200).expect('Cache-Control', 'no-store').expect('Rolling-Attempt', 'one')
    expect((await ask('one').expect(401)).body.reason).toBe('retransmitted')
    expect((await ask('two').expect(401)).body.reason).toBe('replayed')
  })

  it('takes 32 of the longest URLs, and refuses a bad list without losing the lane', async () => {
    const { suite, login } = await startWithTickets()
    const longest = `${suite.api}/?`.padEnd(2048, '&')
    expect(new Set(await login.ticketUrls(Array(32).fill(longest))).size).toBe(32)

    const bad = [
      '',
      '/orders',
      'ftp://a.example/',
      'https://u:p@a.example/',
      'https://a.example/#',
      `${longest}&`,
    ]
    bad.push('https://a.example/?spa_ticket=x', 'https://a.example/?spa%5Fticket=x')
    for (const urls of [[], Array(33).fill(suite.api), ...bad.map((url) => [suite.api, url])])
      expect((await login.ask(urls)).body.error).toBe('invalid_request')
    await suite.call(login.token).expect(200)
  })

  it('sells no ticket that a restarted memory store would take (P7)', async () => {
    let options
    const { login } = await startWithTickets({ routes: (_, guardOptions) => (options = guardOptions) })
    const api = await listen(express5().use(apiGuard({ ...options, store: memoryStore() })))
    await open(await login.ticketUrl(`${api}/`)).expect(401)
  })
})
