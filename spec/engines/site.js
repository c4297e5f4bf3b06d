// A site with a real login page and session cookie, since what browsers do with cookies is under test.
import { randomUUID } from 'node:crypto'
import express from 'express'
import session from 'express-session'
import { startSite } from '../../harness/browser-site'

const LOGIN_PAGE = `<!doctype html><title>Sign in</title><link rel="icon" href="data:,">
<p>Who are you?</p>
<form method="post"><button name="user" value="ada" id="ada">Ada</button></form>`

const ELSEWHERE = `<!doctype html><title>Elsewhere</title><link rel="icon" href="data:,">
<script>addEventListener('pageshow', () => fetch('/stayed'))</script>`

/** An app that calls `login()` whenever it is shown to someone who is signed out, and reports if it stays. */
const WALLED_PAGE = (options) => `<!doctype html><title>Shop</title><link rel="icon" href="data:,">
<button id="sign-in" onclick="client.login()">Sign in</button>
<script type="module">
  import { createClient } from '/client.js'
  window.client = createClient(${JSON.stringify(options)})
  // Once it has loaded. A page that leaves sooner gets no entry in the history.
  addEventListener('pagehide', () => (window.latest = undefined))
  addEventListener('pageshow', () => setTimeout(async () => {
    // With ?asked, it waits for the button the first time.
    if (location.search && !sessionStorage.hasWaited) return void (sessionStorage.hasWaited = true)
    const showing = (window.latest = {})
    await client.init()
    if (!client.isSignedIn) await client.login().catch(() => undefined)
    if (showing === latest) await fetch('/stayed')
  }, 100))
</script>`

function addLoginPages(app) {
  // Cookies ignore ports, and one browser serves many tests.
  const cookies = { name: randomUUID(), cookie: { sameSite: 'lax' }, secret: 'test' }
  app.use(
    ['/authorize', '/login', '/logout'],
    session({ ...cookies, resave: false, saveUninitialized: false }),
  )
  app.get('/login', (req, res) => res.send(LOGIN_PAGE))
  app.post('/login', express.urlencoded(), (req, res) => {
    req.session.user = req.body.user
    res.redirect(303, req.query.next)
  })
}

const SESSION_HOOKS = {
  getUser: (req) => req.session.user,
  login: (req, res, { resumeUrl }) => res.redirect(`/login?next=${encodeURIComponent(resumeUrl)}`),
  logout: (req, res, { returnUrl }) => req.session.destroy(() => res.redirect(303, returnUrl)),
}

/** With `crossOrigin`, the page is on another site than the issuer and the API. */
export async function startShop(browser, { scripts = {}, ...options } = {}) {
  const [pageLoads, writes] = [[], []]
  const site = await startSite({
    ...options,
    auth: { ...SESSION_HOOKS, ...options.auth },
    before(app) {
      app.use((req, res, next) => {
        if (req.get('Sec-Fetch-Dest') === 'document') pageLoads.push(req.path)
        next()
      })
      addLoginPages(app)
      for (const [path, text] of Object.entries(scripts))
        app.get(path, (req, res) => res.type('js').send(text))
      app.get('/elsewhere', (req, res) => res.send(ELSEWHERE))
      app.get('/stayed', (req, res) => ((site.hasStayed = true), res.end()))
      app.get('/walled', (req, res) =>
        res
          .set('Cache-Control', 'no-store')
          .send(WALLED_PAGE({ issuer: site.issuer, redirectUri: `${site.origin}/callback` })),
      )
    },
  })
  site.routes.get('/read', (req, res) => res.json({ user: req.auth.userId }))
  site.routes.all('/write', express.raw({ type: () => true, limit: '10mb' }), (req, res) => {
    writes.push({ method: req.method, type: req.get('Content-Type'), body: req.body })
    res.json({})
  })
  site.routes.all('/redirect/:status', express.raw({ type: () => true, limit: '10mb' }), (req, res) =>
    res.redirect(Number(req.params.status), '/api/write'),
  )

  async function open(path = '/') {
    const tab = await browser.open(site.origin + path)
    await tab.waitFor(() => window.isReady)
    return tab
  }

  async function signIn(path) {
    const tab = await open(path)
    await tab.navigate('client.login()')
    await tab.click('#ada')
    await signedIn(tab)
    return tab
  }

  const alarms = () => site.events.filter(({ type }) => type === 'replay')
  const written = () => writes.map(({ body }) => String(body))
  return Object.assign(site, { open, signIn, pageLoads, writes, written, alarms })
}

export const signedIn = (tab) => tab.waitFor(() => window.isReady && window.client.isSignedIn)

/** Calls the API from the page. Gives the status, or the error's code. */
export const call = (tab, path = '/read', init = {}) =>
  tab.run(
    (path, init) =>
      window.client.fetch(window.api + path, init).then(
        ({ status }) => status,
        (error) => (typeof error.code === 'string' ? error.code : String(error)),
      ),
    path,
    init,
  )

export const post = (tab, path = '/write') => call(tab, path, { method: 'POST', body: 'once' })

/** Twice round the lanes, so that any lane left in a bad state is met. */
export async function expectWorking(site, tab) {
  const statuses = await tab.run(async () => {
    const seen = []
    while (seen.length < 16) seen.push((await window.client.fetch(`${window.api}/read`)).status)
    return seen
  })
  expect([statuses, site.alarms()]).toEqual([Array(16).fill(200), []])
}
