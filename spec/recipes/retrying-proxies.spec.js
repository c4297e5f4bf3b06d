// Proxies that send a GET again, or turn a HEAD into one, where a token or a ticket works only once.
import { randomUUID } from 'node:crypto'
import { apiGuard, authorizationServer, memoryStore, spaHost } from 'express-spa-guard'
import { appBehindProxy } from '../../docs/recipes/behind-proxy'
import { launchChromium } from '../../harness/chromium'
import { folderWith, freePort, listen } from '../../harness/loopback'
import { connect, startSockets } from '../sockets/support'
import { dpopKey } from '../support/dpop'
import { SECRET } from '../support/oauth'
import { smallApp, whoAmI } from '../support/small-app'
import { open, startWithTickets } from '../tickets/support'
import { startNginx, startVarnish } from './proxies'

jest.setTimeout(120_000)

/** Two ports of one app stand for two processes on one store. */
async function withTwoUpstreams(port, app, edit = (text) => text) {
  const servers = [await listen(app), await listen(app)].map(
    (url) => `server ${new URL(url).host} max_fails=0;`,
  )
  return startNginx(port, 'http://shop', (text) => `upstream shop { ${servers.join(' ')} }\n${edit(text)}`)
}

/** Each gives its origin and a function that makes a GET. Without the recipe, it is as installed. */
const PROXIES = {
  async 'nginx with two upstreams'(suite, hasRecipe) {
    const port = await freePort()
    const edit = hasRecipe ? undefined : (text) => text.replace(/proxy_set_header Rolling-Attempt.*/, '')
    const visit = await withTwoUpstreams(port, suite.apps.api, edit)
    return {
      origin: `https://127.0.0.1:${port}`,
      get: (target, headers) => visit(headers, undefined, target),
    }
  },
  async Varnish(suite, hasRecipe) {
    const origin = await startVarnish(
      suite.api,
      hasRecipe ? undefined : (text) => text.replace(/^sub .*/ms, ''),
    )
    const get = (target, headers) => open(origin + target).set(headers)
    return { origin, get }
  },
}

describe.each(Object.keys(PROXIES))('a standard OAuth client behind %s', (name) => {
  async function setUp(hasRecipe) {
    let runs = 0
    const { suite } = await startWithTickets({
      routes: (app) => app.get('/crash', (req) => (runs++, req.socket.destroy())),
    })
    const { origin, get } = await PROXIES[name](suite, hasRecipe)

    /** The guard's reason for refusing the second copy of a request whose first lost its connection. */
    async function reasonForRetry({ key, headers } = {}) {
      const DPoP = await key?.proof('POST', `${suite.issuer}/token`)
      const { lanes, token_type } = await suite.signIn({ lanes: 2, headers: { DPoP } })
      const call = async (token, target) =>
        get(target, {
          Authorization: `${token_type} ${token}`,
          ...(key && { DPoP: await key.proof('GET', origin + target, { token }) }),
          ...headers,
        })
      // Varnish tries again only on a connection that it has used before.
      expect((await call(lanes[0], '/orders')).statusCode).toBe(200)
      runs = 0
      const response = await call(lanes[1], '/crash')
      expect([response.statusCode, runs]).toEqual([401, 1])
      return /reason="(\w+)"/.exec(response.headers['www-authenticate'])[1]
    }
    return { reasonForRetry, alarms: () => suite.events.filter(({ type }) => type === 'replay').length }
  }

  it('looks like a thief when the proxy retries, unless it names its attempt', async () => {
    const { reasonForRetry, alarms } = await setUp(false)
    expect(await reasonForRetry({ headers: { 'Rolling-Attempt': randomUUID() } })).toBe('retransmitted')
    expect(alarms()).toBe(0)
    expect([await reasonForRetry(), alarms()]).toEqual(['replayed', 1])
  })

  it('needs no change with the recipe', async () => {
    const { reasonForRetry, alarms } = await setUp(true)
    expect(await reasonForRetry()).toBe('retransmitted')
    expect(await reasonForRetry({ key: await dpopKey() })).toBe('retransmitted')
    expect(alarms()).toBe(0)
  })
})

it.each(Object.keys(PROXIES))('P3: the recipe for %s hides no theft', async (name) => {
  const { suite, login } = await startWithTickets()
  const { get } = await PROXIES[name](suite, true)
  const call = () => get('/orders', { Authorization: `Bearer ${login.token}` })
  expect((await call()).statusCode).toBe(200)
  expect((await call()).headers['www-authenticate']).toContain('reason="replayed"')
})

it.each([
  ['as installed spends it', false, [200, 401]],
  ['with the recipe leaves it unspent', true, [401, 200]],
])('a HEAD with a ticket, behind Varnish %s', async (_, hasRecipe, statuses) => {
  const { suite, login } = await startWithTickets()
  const { origin } = await PROXIES.Varnish(suite, hasRecipe)
  const url = await login.ticketUrl(`${origin}/orders`)
  expect([(await open(url, 'head')).status, (await open(url)).status]).toEqual(statuses)
})

it("Varnish's recipe carries a WebSocket", async () => {
  const { suite, login } = await startWithTickets()
  const origin = await startVarnish((await startSockets(suite)).url)
  expect((await connect(await login.ticketUrl(`${origin.replace('http', 'ws')}/feed`))).status).toBe(101)
})

describe('a GET whose handler outlasts the patience of nginx with two upstreams', () => {
  /** Gives what the page's call came to, and how often the handler ran. */
  async function callSlowHandler({ apiHost, nginxSettings = '' }) {
    const [app, port] = [appBehindProxy(), await freePort()]
    const [issuer, api] = [`https://localhost:${port}`, `https://${apiHost}:${port}`]
    const common = { store: memoryStore(), secret: SECRET }
    const tokens = { ...common, issuer, audience: 'api' }
    const clients = [{ clientId: 'shop', redirectUris: [`${issuer}/callback`], consent: false }]
    const root = folderWith(smallApp({ apiOrigins: [issuer, api] }))
    let runs = 0
    app.use(authorizationServer({ ...tokens, clients, getUser: () => 'ada', login() {} }))
    app.use('/api', apiGuard({ ...tokens, origins: [issuer] }))
    app.get('/api/me', (req, res) => res.json(req.auth.userId))
    app.get('/api/report', () => runs++)
    app.use(spaHost({ ...common, clientId: 'shop', root, connectSrc: [api] }))
    // Only the slow route has a short timeout, so that a busy machine can still sign in.
    await withTwoUpstreams(port, app, (text) =>
      text.replace(/ {2}location \/ .*\n {2}}/s, (location) => {
        const impatient = location.replace(
          'proxy_read_timeout 1h;',
          `proxy_read_timeout 1500ms; ${nginxSettings}`,
        )
        return `${location}\n${impatient.replace('location / ', 'location /api/report ')}`
      }),
    )

    const page = await (await launchChromium()).newPage({ ignoreHTTPSErrors: true })
    await page.goto(issuer, { waitUntil: 'commit' })
    await whoAmI(page)
    const outcome = await page.evaluate(
      (url) =>
        window.client.fetch(url).then(
          ({ status }) => status,
          ({ code, reason }) => `${code} ${reason}`,
        ),
      `${api}/api/report`,
    )
    expect(await page.evaluate(() => window.client.isSignedIn)).toBe(true)
    return [outcome, runs]
  }

  it('runs twice', async () => {
    expect(await callSlowHandler({ apiHost: 'localhost' })).toEqual(['unavailable no_answer', 2])
  })

  it("runs twice across origins, where the page cannot read nginx's 504", async () => {
    const setting = { apiHost: '127.0.0.1', nginxSettings: 'proxy_next_upstream error;' }
    expect(await callSlowHandler(setting)).toEqual(['unavailable no_answer', 2])
  })

  it('runs once if nginx does not retry after a timeout', async () => {
    const setting = { apiHost: 'localhost', nginxSettings: 'proxy_next_upstream error;' }
    expect(await callSlowHandler(setting)).toEqual([504, 1])
  })
})
