import { readFile } from 'node:fs/promises'
import type { Server } from 'node:http'
import path from 'node:path'
import express, { type Router } from 'express'
import { clientIdIssuer, renderPage, type Store } from 'express-spa-guard'
import { createServer } from 'vite'

/** For Vite 6 to 8. Mount it where `spaHost` goes in production. Hot reload shares your HTTP `server`. */
export async function viteDevHost(
  server: Server,
  { root, ...ids }: { root: string; store: Store; secret: string; clientId: string },
): Promise<Router> {
  // Vite 8 also calls this option `ws`, a name that older versions ignore.
  const hmr = { server }
  const vite = await createServer({ root, appType: 'custom', server: { middlewareMode: true, hmr } })
  const issueId = clientIdIssuer(ids)
  const router = express.Router()

  router.get(/\/client-id\.json$/, async (req, res) => res.json({ client_id: await issueId(req, res) }))
  router.use(vite.middlewares)
  router.get(/.*/, async (req, res) => {
    const html = await vite.transformIndexHtml(req.url, await readFile(path.join(root, 'index.html'), 'utf8'))
    res.send(renderPage(html, { clientId: await issueId(req, res) }))
  })
  return router
}
