// A React app with its own JSON login form and passport sessions, before and after it adopts the suite.
import { spawnSync } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { buildSync } from 'esbuild'
import { Passport } from 'passport'
import { Strategy as LocalStrategy } from 'passport-local'
import * as after from '../../docs/recipes/form-server'
import { browserBundle } from '../../harness/browser-site'
import { folderWith, listen } from '../../harness/loopback'
import { PROJECT } from '../../harness/processes'
import { inEachEngine } from './each-engine'
import * as before from './fixtures/before-adoption/form-server'

const FOLDERS = { before: `${__dirname}/fixtures/before-adoption`, after: `${PROJECT}/docs/recipes` }
const USERS = { ada: { id: 'ada', name: 'Ada' }, grace: { id: 'grace', name: 'Grace' } }

function build(folder) {
  const contents = `import { createRoot } from 'react-dom/client'
    import { App } from './form-page'
    createRoot(document.querySelector('main')).render(<App />)`
  const [{ text }] = buildSync({
    stdin: { contents, resolveDir: folder, loader: 'jsx' },
    bundle: true,
    jsx: 'automatic',
    define: { 'process.env.NODE_ENV': '"production"' },
    alias: {
      'express-spa-guard/browser': `${folderWith({ 'browser.mjs': browserBundle() })}/browser.mjs`,
      'express-spa-guard/intercept': `${PROJECT}/lib/browser/intercept/index.ts`,
    },
    write: false,
  }).outputFiles
  const page = '<!doctype html><link rel="icon" href="data:,"><main></main><script src="/app.js"></script>'
  return folderWith({ 'index.html': page, 'app.js': text })
}

const roots = {}
beforeAll(() => Object.assign(roots, { before: build(FOLDERS.before), after: build(FOLDERS.after) }))

/** Serves the app as it was, until `deploy()`. Its sessions last through that. */
async function startApp() {
  const passport = new Passport().use(
    new LocalStrategy((name, password, done) => done(null, password === 'example' && USERS[name])),
  )
  passport.serializeUser((user, done) => done(null, user.id))
  passport.deserializeUser((id, done) => done(null, USERS[id]))
  const [requests, statuses] = [[], {}]
  let app, sessionStore
  const origin = await listen((req, res) => {
    requests.push(req.headers['sec-fetch-dest'] === 'document' ? 'page load' : req.url)
    res.on('finish', () => (statuses[req.originalUrl] = res.statusCode))
    // Each version makes a memory store of its own, where a real app would keep its database.
    Object.defineProperty(req, 'sessionStore', {
      get: () => sessionStore,
      set(store) {
        store.sessions = (sessionStore ??= store).sessions
      },
    })
    app(req, res)
  })
  const setup = { origin, secret: randomUUID(), passport, findUser: (id) => USERS[id] }
  app = before.createApp({ ...setup, root: roots.before })
  return {
    origin,
    requests,
    statuses,
    deploy: () => (app = after.createApp({ ...setup, root: roots.after })),
  }
}

async function signIn(tab, username, password = 'example') {
  await tab.waitFor(() => document.forms.length)
  await tab.run(
    (fields) => Object.entries(fields).forEach(([name, value]) => (document.forms[0][name].value = value)),
    { username, password },
  )
  await tab.click('form button')
}

it('adopts the suite in 25 lines or fewer, counting those added and those removed', () => {
  const counts = ['form-server.ts', 'form-page.tsx'].flatMap((file) => {
    const files = Object.values(FOLDERS).map((folder) => `${folder}/${file}`)
    const { stdout } = spawnSync('git', ['diff', '--no-index', '--numstat', ...files], { encoding: 'utf8' })
    return stdout.split('\t', 2).map(Number)
  })
  expect(counts).toHaveLength(4)
  expect(counts.reduce((sum, count) => sum + count)).toBeLessThanOrEqual(25)
})

inEachEngine((browser) => {
  it('keeps a live session through the deployment, then signs out and in with no page load', async () => {
    const { origin, requests, statuses, deploy } = await startApp()
    const tab = await browser.open(origin)
    await signIn(tab, 'ada')
    await tab.shows('Sign out Ada')

    deploy()
    await tab.reload()
    await tab.shows('Sign out Ada')
    // The session's cookie no longer gets anyone into the API.
    const withCookieAlone = await browser.open(`${origin}/api/me`)
    expect(statuses['/api/me']).toBe(401)
    await withCookieAlone.close()

    const other = await browser.open(origin)
    await other.shows('Sign out Ada')
    requests.length = 0
    await other.click('button')
    await tab.waitFor(() => document.forms.length)

    await signIn(other, 'grace', 'wrong')
    await other.shows('Wrong name or password')
    await signIn(other, 'grace')
    await other.shows('Sign out Grace')
    expect(requests.filter((each) => ['page load', '/login', '/logout'].includes(each))).toEqual([
      '/logout',
      '/login',
      '/login',
    ])
  })
})
