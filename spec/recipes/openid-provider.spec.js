import express from 'express'
import { apiGuard, redisStore, spaHost } from 'express-spa-guard'
import * as oidc from 'openid-client'
import request from 'supertest'
import { signInThroughProvider } from '../../docs/recipes/openid-provider'
import { skipPageAhead } from '../support/browser-tests'
import { launchChromium } from '../../harness/chromium'
import { folderWith, listen } from '../../harness/loopback'
import { SECRET } from '../support/oauth'
import { start } from '../../harness/processes'
import { clientOf, startRedis } from '../../harness/redis'
import { smallApp, whoAmI } from '../support/small-app'

it("signs in at a real OpenID provider, with the app's claims, until the app disables the user", async () => {
  const app = express()
  const issuer = await listen(app)
  const running = start(process.execPath, [
    'spec/recipes/fixtures/oidc-provider.mjs',
    `${issuer}/oidc/callback`,
  ])
  const [, providerUrl] = await running.printed(/listening (\S+)\n/)
  const insecure = { execute: [oidc.allowInsecureRequests] }
  const provider = await oidc.discovery(
    new URL(providerUrl),
    'shop-login',
    {},
    oidc.ClientSecretBasic('example secret'),
    insecure,
  )

  const redis = await clientOf((await startRedis()).url)
  const table = new Map()
  const users = {
    save: async (userId) => table.set(userId, { isDisabled: false, roles: ['buyer'], tenant: 'acme' }),
    find: async (userId) => table.get(userId),
  }
  const common = { store: redisStore({ client: redis }), secret: SECRET }
  const clients = [{ clientId: 'shop', redirectUris: [`${issuer}/callback`], consent: false }]
  app.use(
    signInThroughProvider(
      provider,
      { redis, sessionSecret: SECRET, users },
      { ...common, issuer, audience: 'api', clients },
    ),
  )
  app.use('/api', apiGuard({ ...common, issuer, audience: 'api' }), (req, res) => res.json(req.auth.payload))
  app.use(spaHost({ ...common, clientId: 'shop', root: folderWith(smallApp()) }))

  const page = await (await launchChromium()).newPage()
  await page.goto(issuer, { waitUntil: 'commit' })
  await page.locator('[name=login]').fill('example-user')
  await page.locator('[name=password]').fill('example')
  await page.keyboard.press('Enter')
  await page.getByRole('button', { name: 'Continue' }).click()
  expect(await whoAmI(page)).toMatchObject({ sub: 'example-user', roles: ['buyer'], tenant: 'acme' })
  expect(await redis.keys('sess:*')).toHaveLength(1)

  // From here on the session in Redis is enough.
  await running.kill()
  table.get('example-user').roles = ['admin']
  await page.reload({ waitUntil: 'commit' })
  expect((await whoAmI(page)).roles).toEqual(['admin'])

  table.get('example-user').isDisabled = true
  await skipPageAhead(page, 300_000)
  expect(await page.evaluate(() => window.client.fetch('/api/me').catch(({ reason }) => reason))).toBe(
    'revocation',
  )
  for (const state of ['forged', 'constructor'])
    await request(issuer).get('/oidc/callback').query({ code: 'x', state }).expect(400)
})
