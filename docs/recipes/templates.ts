import express, { type Router } from 'express'
import { clientIdIssuer, dosGuard, type Store } from 'express-spa-guard'

export function templatePages(ids: { store: Store; secret: string; clientId: string }): Router {
  const issueId = clientIdIssuer(ids)
  const guard = dosGuard({ store: ids.store })
  const router = express.Router()

  router.get('/client-id.json', guard, async (req, res) => res.json({ client_id: await issueId(req, res) }))
  router.get(['/', '/callback'], guard, async (req, res) => {
    res.render('page.ejs', { clientId: await issueId(req, res) })
  })
  return router
}
