import { promisify } from 'node:util'
import express, { type Express } from 'express'
import session from 'express-session'
import { authorizationServer } from 'express-spa-guard'
import { CLIENT_ID, type Config } from '../config'
import type { Storage } from '../storage'
import { loginPages } from './login-pages'

export function authApp(config: Config, storage: Storage): Express {
  const { store, sessions } = storage
  const { origins, secret } = config
  const app = express()

  // Only these paths need a session. /token must not wait for one.
  app.use(
    ['/authorize', '/login'],
    session({
      store: sessions,
      secret,
      name: `demo-session-${config.ports.auth}`,
      resave: false,
      saveUninitialized: false,
      cookie: { sameSite: 'lax', maxAge: 12 * 60 * 60 * 1000 },
    }),
  )
  app.use(loginPages(config, storage))

  app.use(
    authorizationServer({
      store,
      secret,
      issuer: origins.auth,
      audience: origins.api,
      clients: [
        {
          clientId: CLIENT_ID,
          name: 'Example Notes',
          redirectUris: [`${origins.host}/callback`],
          scopes: ['notes:read', 'notes:write'],
          implicit: true,
          signInWhenBusy: true,
        },
      ],
      getUser: ({ session: { id, userId, authTime } }) => userId && { id: userId, authTime, sessionId: id },
      login: (_req, res, { resumeUrl }) => res.redirect(`/login?next=${encodeURIComponent(resumeUrl)}`),
      async logout(req, res, { returnUrl }) {
        await promisify(req.session.destroy.bind(req.session))()
        res.redirect(303, returnUrl)
      },
    }),
  )
  return app
}
