// Who the user is stays the application's business. This is the demo's own, very small, answer.
import path from 'node:path'
import express, { type Request, type Router } from 'express'
import { rateLimit } from 'express-rate-limit'
import helmet from 'helmet'
import { ACCOUNTS, type Config, PASSWORD } from '../config'
import type { Storage } from '../storage'

declare module 'express-session' {
  interface SessionData {
    userId: string
    authTime: string
  }
}

// Far shorter than a real site's, so that a visitor who tries it need not wait long.
const WINDOW_MS = 60_000
const MAX_FAILURES = 5

/** With no action, the form posts to its own URL, so nothing from the request is written into the page. */
const page = (problem?: string): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sign in</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="/style.css">
<main class="card login">
  <h1>Sign in</h1>
  <p>These are example accounts. The password of both is <code>${PASSWORD}</code>.</p>
  ${problem ? `<p role="alert" class="problem">${problem}</p>` : ''}
  <form method="post">
    <label>Account <select name="account">${ACCOUNTS.map((each) => `<option>${each}</option>`).join('')}</select></label>
    <label>Password <input name="password" type="password" value="${PASSWORD}" required></label>
    <button class="primary">Sign in</button>
  </form>
</main>
</html>`

const formOf = (req: Request): Record<string, unknown> => (req.body ?? {}) as Record<string, unknown>
const accountOf = (req: Request): string | undefined => ACCOUNTS.find((each) => each === formOf(req).account)

export function loginPages({ origins, root }: Config, { limitStore }: Storage): Router {
  const router = express.Router()
  // The form's redirects end at the app, and Chromium holds them all to form-action.
  const directives = { formAction: ["'self'", origins.host], upgradeInsecureRequests: null }
  router.use('/login', helmet({ contentSecurityPolicy: { directives } }))

  // The suite never sees a password, so these two limits are the application's job.
  router.use('/login', rateLimit({ store: limitStore('visits'), limit: 120, windowMs: WINDOW_MS }))
  const limitGuesses = rateLimit({
    store: limitStore('guesses'),
    limit: MAX_FAILURES,
    windowMs: WINDOW_MS,
    skipSuccessfulRequests: true,
    keyGenerator: (req) => accountOf(req) ?? 'unknown',
    message: page('Too many wrong passwords for that account. Try again in a minute.'),
  })

  router.get('/style.css', (_req, res) => res.sendFile(path.join(root, 'style.css'), { dotfiles: 'allow' }))
  router.get('/login', (_req, res) => res.send(page()))

  router.post('/login', (req, res, next) => {
    const isFromOtherSite = (req.get('Sec-Fetch-Site') ?? 'same-origin') !== 'same-origin'
    if (isFromOtherSite) res.status(403).send(page('Sign in with this form.'))
    else next()
  })

  router.post('/login', express.urlencoded({ limit: '1kb' }), limitGuesses, (req, res, next) => {
    const account = accountOf(req)
    if (!account || formOf(req).password !== PASSWORD)
      return void res.status(401).send(page('That account or password is wrong.'))

    // Anything else in `next` would make this an open redirect.
    const asked = req.query.next
    const isResumeUrl = typeof asked === 'string' && asked.startsWith(`${origins.auth}/authorize/`)
    req.session.regenerate((error) => {
      if (error) return next(error)
      req.session.userId = account
      req.session.authTime = new Date().toISOString()
      req.session.save((failure) =>
        failure ? next(failure) : res.redirect(303, isResumeUrl ? asked : origins.host),
      )
    })
  })
  return router
}
