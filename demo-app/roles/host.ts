import express, { type Express } from 'express'
import { spaHost } from 'express-spa-guard'
import { CLIENT_ID, type Config } from '../config'
import type { Storage } from '../storage'
import { otherPeople } from './other-people'

export function hostApp(config: Config, { store }: Storage): Express {
  const { origins, secret, root } = config
  const app = express()

  // `localhost` is another origin, and is not registered.
  app.use((req, res, next) => (req.hostname === 'localhost' ? res.redirect(origins.host) : next()))
  app.use('/demo', otherPeople(config, store))

  app.use(
    spaHost({
      store,
      secret,
      clientId: CLIENT_ID,
      root,
      connectSrc: [origins.auth, origins.api, origins.api.replace('http', 'ws')],
      helmet: { contentSecurityPolicy: { directives: { imgSrc: ["'self'", 'data:', origins.api] } } },
      // Far shorter than the defaults, so that a ban can be watched from start to end.
      limit: { limit: 60, windowMs: 4000 },
      ban: { after: 20, durationMs: 5000, forgiveAfterMs: 0 },
    }),
  )
  return app
}
