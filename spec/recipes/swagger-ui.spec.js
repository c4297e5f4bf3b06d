import { readFileSync } from 'node:fs'
import path from 'node:path'
import express from 'express'
import { apiGuard, authorizationServer, memoryStore, spaHost } from 'express-spa-guard'
import { launchChromium } from '../../harness/chromium'
import { folderWith, listen } from '../../harness/loopback'
import { PROJECT } from '../../harness/processes'
import { AUDIENCE, SECRET } from '../support/oauth'

const filesAt = (...paths) =>
  Object.fromEntries(paths.map((file) => [path.basename(file), readFileSync(path.join(PROJECT, file))]))

const OPENAPI = {
  openapi: '3.0.0',
  info: { title: 'Shop', version: '1' },
  paths: { '/api/orders': { post: { responses: { 200: { description: 'Placed' } } } } },
}

it('Swagger UI signs in, and tries a route out many times with no alarm', async () => {
  const root = folderWith({
    'index.html': '<title>Shop</title>',
    'openapi.json': JSON.stringify(OPENAPI),
    ...filesAt(
      'docs/recipes/api-docs.html',
      'dist/browser.mjs',
      'dist/intercept.mjs',
      'node_modules/swagger-ui-dist/swagger-ui.css',
      'node_modules/swagger-ui-dist/swagger-ui-bundle.js',
    ),
  })
  const app = express()
  const issuer = await listen(app)
  const events = []
  const common = { store: memoryStore(), secret: SECRET, onEvent: ({ type }) => events.push(type) }
  const tokens = { ...common, issuer, audience: AUDIENCE }
  const clients = [{ clientId: 'shop', redirectUris: [`${issuer}/api-docs`], consent: false }]
  let orders = 0
  app.use(authorizationServer({ ...tokens, clients, getUser: () => 'ada', login() {} }))
  app.post('/api/orders', apiGuard(tokens), (req, res) => res.send(`order ${++orders} of ${req.auth.userId}`))
  app.use(spaHost({ ...common, clientId: 'shop', root }))

  const page = await (await launchChromium()).newPage()
  await page.goto(`${issuer}/api-docs`, { waitUntil: 'commit' })
  await page.locator('.opblock-summary-control').click()
  await page.getByRole('button', { name: 'Try it out' }).click()
  // More than there are lanes, so that successors are used.
  for (let count = 1; count <= 10; count++) {
    await page.getByRole('button', { name: 'Execute' }).click()
    await page.getByText(`order ${count} of ada`).waitFor()
  }
  expect(orders).toBe(10)
  expect(events).not.toContain('replay')
})
