// Who the user is stays the application's business. This is the demo's own, very small, answer.
import path from 'node:path'
import express, { type Router } from 'express'
import helmet from 'helmet'
import { ACCOUNTS, type Config, PASSWORD } from '../config'

declare module 'express-session' {
  interface SessionData {
    userId: string
    authTime: string
  }
}

/** With no action, the form posts to its own URL, so nothing from the request is written into the page. */
const page = (hasFailed: boolean): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sign in</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="/style.css">
<main class="card login">
  <h1>Sign in</h1>
  <p>These are example accounts. The password of both is <code>${PASSWORD}</code>.</p>
  ${hasFailed ? '<p role="alert" class="problem">That account or password is wrong.</p>' : ''}
  <form method="post">
    <label>Account <select name="account">${ACCOUNTS.map((each) => `<option>${each}</option>`).join('')}</select></label>
    <label>Password <input name="password" type="password" value="${PASSWORD}" required></label>
    <button class="primary">Sign in</button>
  </form>
</main>
</html>`

export function loginPages({ origins, root }: Config): Router {
  const router = express.Router()
  // The form's redirects end at the app, and Chromium holds them all to form-action.
  const directives = { formAction: ["'self'", origins.host], upgradeInsecureRequests: null }
  router.use('/login', helmet({ contentSecurityPolicy: { directives } }))

  router.get('/style.css', (_req, res) => res.sendFile(path.join(root, 'style.css'), { dotfiles: 'allow' }))
  router.get('/login', (_req, res) => res.send(page(false)))

  router.post('/login', express.urlencoded({ limit: '1kb' }), (req, res, next) => {
    const { account = '', password } = (req.body ?? {}) as Record<string, string | undefined>
    const isForged = (req.get('Sec-Fetch-Site') ?? 'same-origin') !== 'same-origin'
    if (isForged || !ACCOUNTS.includes(account) || password !== PASSWORD)
      return void res.status(401).send(page(true))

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
