import { createServer, type Server } from 'node:http'
import express from 'express'
import { apiGuard, requiredScopes } from 'express-spa-guard'
import type { Config } from '../config'
import type { Storage } from '../storage'
import { crowdedApis } from './crowd'
import { deviceRoutes } from './devices'
import { liveFeed } from './feed'
import { pictureRoutes } from './picture'

const MAX_NOTE_LENGTH = 200

export function apiServer({ origins, secret }: Config, storage: Storage): Server {
  const { store, notes, pictures } = storage
  const app = express()
  const server = createServer(app)
  const guarding = {
    store,
    secret,
    issuer: origins.auth,
    audience: origins.api,
    origins: [origins.host],
    // Far shorter than the defaults, so that the meters can be watched as they refill.
    quotas: { user: { limit: 120, windowMs: 10_000 }, client: { limit: 1200, windowMs: 10_000 } },
  }
  const announce = liveFeed(server, guarding)

  app.use('/crowded', crowdedApis(guarding))
  app.use(apiGuard({ ...guarding, tickets: true, cost: (req) => (req.path === '/quotas' ? 0 : 1) }))

  // Its headers are the answer.
  app.get('/quotas', (_req, res) => res.json({}))

  app.get('/notes', requiredScopes('notes:read'), async (req, res) => {
    const { userId } = req.auth
    res.json({ notes: await notes.list(userId), pictureId: await pictures.idOf(userId) })
  })

  app.post('/notes', requiredScopes('notes:write'), express.json({ limit: '4kb' }), async (req, res) => {
    const { text } = (req.body ?? {}) as { text?: unknown }
    if (typeof text !== 'string' || text.trim() === '' || text.length > MAX_NOTE_LENGTH) {
      return void res.status(422).json({ problem: `A note is 1 to ${MAX_NOTE_LENGTH} characters of text.` })
    }
    await notes.add(req.auth.userId, text)
    announce(req.auth.userId, 'A note was added.')
    res.status(201).json({ text })
  })

  app.use('/picture', pictureRoutes(pictures, announce))
  app.use('/devices', deviceRoutes(storage))
  return server
}
