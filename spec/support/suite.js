import express5 from 'express'
import { apiGuard, authorizationServer, memoryStore, spaHost } from 'express-spa-guard'
import { folderWith, listen } from '../../harness/loopback'
import { AUDIENCE, oauthClient, REDIRECT_URI, SECRET } from './oauth'

export const PAGE = '<!doctype html><html><head><title>Shop</title></head><body>Shop</body></html>'
export const ROOMY = { limit: 1_000_000, windowMs: 60_000 }

/** Moves the clock that the servers and the memory store read. */
export function skipAhead(ms) {
  const now = Date.now() + ms
  jest.spyOn(Date, 'now').mockReturnValue(now)
}

export const spyOnWarnings = () => {
  const spy = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})
  return () => spy.mock.calls.map(([message, { code }]) => `${code} ${message}`)
}

/** The three roles on three origins, each behind one trusted proxy. Options go to the role of their name. */
export async function startSuite(options = {}) {
  const {
    store = memoryStore(),
    express = express5,
    files = { 'index.html': PAGE },
    issuerPath = '',
  } = options
  const apps = { host: express(), auth: express(), api: express() }
  for (const app of Object.values(apps)) app.set('trust proxy', 1).set('env', 'test')
  const origins = {
    host: await listen(apps.host),
    auth: await listen(apps.auth),
    api: await listen(apps.api),
  }
  const issuer = origins.auth + issuerPath
  const root = folderWith(files)
  const events = []
  const errors = []
  const handled = []
  const common = { store, secret: SECRET, onEvent: (event) => void events.push(event) }
  const guardOptions = { ...common, issuer, audience: AUDIENCE, ...options.api }
  options.before?.(apps)

  apps.host.use(options.mountAt ?? '/', spaHost({ ...common, clientId: 'shop', root, ...options.host }))
  apps.auth.use(
    authorizationServer({
      ...common,
      issuer,
      audience: AUDIENCE,
      clients: [
        {
          clientId: 'shop',
          redirectUris: [REDIRECT_URI],
          scopes: ['orders', 'admin'],
          consent: false,
          ...options.client,
        },
      ],
      getUser: (req) => req.get('X-User') && decodeURIComponent(req.get('X-User')),
      login: (req, res, { resumeUrl }) => res.json({ resumeUrl }),
      getScopes: ({ scopes }) => scopes,
      ...options.auth,
    }),
  )
  apps.api.use(apiGuard(guardOptions))
  options.routes?.(apps.api, guardOptions)
  apps.api.all('/orders', (req, res) => {
    handled.push(req.auth)
    res.json(req.auth)
  })
  for (const app of Object.values(apps)) {
    app.use((error, req, res, next) => {
      errors.push(error.message)
      next(error)
    })
  }

  return {
    ...origins,
    ...oauthClient({ ...origins, issuer }),
    issuer,
    apps,
    store,
    root,
    events,
    errors,
    handled,
  }
}
