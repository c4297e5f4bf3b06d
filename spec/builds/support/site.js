import express from 'express'
import { apiGuard, authorizationServer, memoryStore, spaHost } from 'express-spa-guard'
import { onCleanup } from '../../../harness/cleanup'
import { listen } from '../../../harness/loopback'
import { SECRET } from '../../support/oauth'

/** The three roles on one origin, at their defaults, with a build in `root`. Ada has a session. */
export async function serveBuild(root) {
  const app = express()
  const origin = await listen(app)
  const events = []
  const refused = []
  const common = { store: memoryStore(), secret: SECRET, onEvent: (event) => void events.push(event) }
  const names = { ...common, issuer: origin, audience: 'api' }
  const clients = [
    { clientId: 'shop', redirectUris: [`${origin}/callback`, `${origin}/callback/`], consent: false },
  ]
  let host
  const deploy = (options) => (host = spaHost({ ...common, clientId: 'shop', root, ...options }))
  deploy()

  app.use((req, res, next) => {
    res.on('finish', () => res.statusCode >= 400 && refused.push(`${res.statusCode} ${req.originalUrl}`))
    next()
  })
  app.use(authorizationServer({ ...names, clients, getUser: () => 'ada', login() {} }))
  app.get('/api/me', apiGuard(names), (req, res) => res.send(`Hello, ${req.auth.userId}`))
  app.use((req, res, next) => host(req, res, next))
  return { origin, events, refused, deploy }
}

/** A page in a fresh profile. `problems` gathers its CSP violations and uncaught errors, across navigations. */
export async function watchedPage(browser) {
  const context = await browser.newContext()
  onCleanup(() => context.close())
  const problems = []
  await context.exposeFunction('reportViolation', (text) => problems.push(text))
  await context.addInitScript(() => {
    addEventListener('securitypolicyviolation', ({ effectiveDirective, blockedURI }) =>
      window.reportViolation(`${effectiveDirective} ${blockedURI}`),
    )
  })
  const page = await context.newPage()
  page.on('pageerror', (error) => problems.push(error.message))
  return { page, problems }
}

/** Waits until the app shows this heading and this status. */
export async function shows(page, heading, status) {
  await page.locator('output', { hasText: status }).waitFor()
  await page.getByRole('heading', { name: heading }).waitFor()
}
