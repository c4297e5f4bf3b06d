import express, { type Express } from 'express'
import { apiGuard, requiredScopes } from 'express-spa-guard'
import type { Config } from '../config'
import type { Storage } from '../storage'

const MAX_NOTE_LENGTH = 200

export function apiApp({ origins, secret }: Config, { store, notes }: Storage): Express {
  const app = express()

  app.use(
    apiGuard({
      store,
      secret,
      issuer: origins.auth,
      audience: origins.api,
      origins: [origins.host],
      // Far shorter than the defaults, so that the meters can be watched as they refill.
      quotas: { user: { limit: 120, windowMs: 10_000 }, client: { limit: 600, windowMs: 10_000 } },
      cost: (req) => (req.path === '/quotas' ? 0 : 1),
    }),
  )

  // Its headers are the answer.
  app.get('/quotas', (_req, res) => res.json({}))

  app.get('/notes', requiredScopes('notes:read'), async (req, res) => {
    res.json({ userId: req.auth.userId, notes: await notes.list(req.auth.userId) })
  })

  app.post('/notes', requiredScopes('notes:write'), express.json({ limit: '4kb' }), async (req, res) => {
    const { text } = (req.body ?? {}) as { text?: unknown }
    if (typeof text !== 'string' || text.trim() === '' || text.length > MAX_NOTE_LENGTH) {
      return void res.status(422).json({ error: `A note is 1 to ${MAX_NOTE_LENGTH} characters of text.` })
    }
    await notes.add(req.auth.userId, text)
    res.status(201).json({ text })
  })
  return app
}
