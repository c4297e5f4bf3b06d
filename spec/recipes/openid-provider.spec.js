import express from 'express'
import { apiGuard, memoryStore, revokeLogins, spaHost } from 'express-spa-guard'
import request from 'supertest'
import { signInThroughProvider } from '../../docs/recipes/openid-provider'
import { launchChromium } from '../../harness/chromium'
import { folderWith, listen } from '../../harness/loopback'
import { start } from '../../harness/processes'
import { SECRET } from '../support/oauth'
import { smallApp, whoAmI } from '../support/small-app'

const USER = { sub: 'example-user', name: 'Example User', roles: ['buyer'], auth_time: expect.any(Number) }

async function startShop() {
  const app = express()
  const origin = await listen(app)
  const [appUrl, issuer] = [`${origin}/`, `${origin}/auth`]
  const fixture = 'spec/recipes/fixtures/oidc-provider.mjs'
  const running = start(process.execPath, [fixture, `${issuer}/authorize/provider`, appUrl])
  const [, issuerBaseURL] = await running.printed(/listening (\S+)\n/)

  const common = { store: memoryStore(), secret: SECRET }
  const tokens = { ...common, issuer, audience: 'api' }
  const provider = { issuerBaseURL, clientID: 'shop-login', clientSecret: 'example secret', secret: SECRET }
  const clients = [{ clientId: 'shop', redirectUris: [`${origin}/callback`], consent: false }]
  app.use(signInThroughProvider(appUrl, provider, { ...tokens, clients }))
  app.use('/api', apiGuard(tokens), (req, res) => res.json(req.auth.payload))
  app.use(spaHost({ ...common, clientId: 'shop', root: folderWith(smallApp({ issuer })) }))

  const context = await (await launchChromium()).newContext()
  async function openTab(path = '') {
    const page = await context.newPage()
    await page.goto(appUrl + path, { waitUntil: 'commit' })
    await page.locator('[name=user]').waitFor()
    return page
  }
  return { appUrl, issuer, running, openTab, store: common.store }
}

const press = (page, name) => page.getByRole('button', { name }).click()

async function signIn(page) {
  await page.locator('[name=user]').fill(USER.sub)
  await press(page, 'Sign in')
  return whoAmI(page)
}

it('signs in two tabs that wait at the provider together, and then needs the provider no more', async () => {
  const { appUrl, running, openTab, store } = await startShop()
  const [older, newer] = [await openTab('cart'), await openTab('orders')]
  expect([await signIn(older), await signIn(newer)]).toMatchObject([USER, USER])
  expect([older.url(), newer.url()]).toEqual([`${appUrl}cart`, `${appUrl}orders`])

  // As the guide warns: neither the provider nor revokeLogins ends the session.
  await running.kill()
  await revokeLogins({ store, userId: USER.sub })
  await older.reload({ waitUntil: 'commit' })
  expect(await whoAmI(older)).toMatchObject(USER)
})

it('passes on hints for a fresh sign-in, and signs out at the provider too', async () => {
  const page = await (await startShop()).openTab()
  const { auth_time } = await signIn(page)

  await page.evaluate(() => void window.client.login({ prompt: 'login', loginHint: 'example-user' }))
  expect(await page.locator('[name=user]').inputValue()).toBe('example-user')
  expect((await signIn(page)).auth_time).toBeGreaterThan(auth_time)

  await page.evaluate(() => void window.client.logout({ endSession: true }))
  await press(page, 'Sign out')
  // The app calls login() by itself, and both sessions are over.
  expect(await page.locator('[name=user]').inputValue()).toBe('')
})

it("shows the provider's error as text, with a way back, and redirects nowhere else", async () => {
  const { appUrl, issuer, openTab } = await startShop()
  const page = await openTab()
  await press(page, 'Cancel')
  await page.getByText('No <b>licence</b> for this app').waitFor()
  await page.getByRole('link', { name: 'Back to the app' }).click()
  expect(await signIn(page)).toMatchObject(USER)

  const elsewhere = Buffer.from('{"returnTo":"https://other.example/"}').toString('base64url')
  for (const state of [elsewhere, 'forged'])
    await request(issuer).get('/authorize/provider').query({ code: 'x', state }).expect('Location', appUrl)
})
