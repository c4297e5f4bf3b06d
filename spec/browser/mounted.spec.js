import express from 'express'
import { apiGuard, authorizationServer, memoryStore, spaHost } from 'express-spa-guard'
import { launchChromium } from '../../harness/chromium'
import { folderWith, listen } from '../../harness/loopback'
import { SECRET } from '../support/oauth'
import { smallApp, whoAmI } from '../support/small-app'

it('signs in, and finds a fresh id, when the redirect URI is the very path that the app is mounted at', async () => {
  const app = express()
  const issuer = await listen(app)
  const common = { store: memoryStore(), secret: SECRET }
  const redirectUri = `${issuer}/shop`
  const clients = [{ clientId: 'shop', redirectUris: [redirectUri], consent: false }]
  const root = folderWith({
    ...smallApp({ redirectUri }),
    // A page whose id is gone, so that the client must fetch one.
    'index.html':
      '<script nonce="__CSP_NONCE__">document.querySelector("meta").remove()</script><script type="module" src="/app.js"></script>',
  })
  app.use(
    authorizationServer({ ...common, issuer, audience: 'api', clients, getUser: () => 'ada', login() {} }),
  )
  app.use('/api', apiGuard({ ...common, issuer, audience: 'api' }), (req, res) => res.json(req.auth.userId))
  app.use('/shop', spaHost({ ...common, clientId: 'shop', root })).use(express.static(root))

  const page = await (await launchChromium()).newPage()
  await page.goto(`${issuer}/shop/cart`, { waitUntil: 'commit' })
  expect([await whoAmI(page), page.url()]).toEqual(['ada', `${issuer}/shop/cart`])
})
