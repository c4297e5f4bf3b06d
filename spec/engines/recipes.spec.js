// The recipes of docs/guides/your-framework.md whose working depends on the browser.
import { randomBytes } from 'node:crypto'
import express from 'express'
import { authorizationServer, memoryStore, spaHost } from 'express-spa-guard'
import { billingService, ordersService } from '../../docs/recipes/two-apis'
import { browserBundle } from '../../harness/browser-site'
import { folderWith, listen, until } from '../../harness/loopback'
import { bundle } from '../support/bundles'
import { inEachEngine } from './each-engine'
import { expectWorking, signedIn, startShop } from './site'

const MAX_BOUNDARY_LENGTH = 70
const AXIOS = bundle(`import axios from 'axios'
  import { intercept } from './lib/browser/intercept'
  intercept(client, [api])
  window.axios = axios.create({ baseURL: api })`)

async function startTwoApis(scope) {
  const app = express()
  const origin = await listen(app)
  const common = { store: memoryStore(), secret: randomBytes(32) }
  const tokens = { ...common, issuer: origin, audience: 'https://shop.example' }
  const shared = { ...tokens, origins: [origin] }
  const apiOrigins = [await listen(ordersService(shared)), await listen(billingService(shared))]
  const redirectUri = `${origin}/callback`
  const root = folderWith({
    'client.js': browserBundle(),
    'index.html': `<!doctype html><link rel="icon" href="data:,"><script type="module" nonce="__CSP_NONCE__">
      import { createClient } from '/client.js'
      window.client = createClient(${JSON.stringify({ issuer: origin, redirectUri, apiOrigins, scope })})
      await client.init()
      if (!client.isSignedIn) await client.login()
      window.isReady = true
    </script>`,
  })
  const clients = [
    { clientId: 'shop', redirectUris: [redirectUri], scopes: ['orders', 'billing'], consent: false },
  ]
  app.use(authorizationServer({ ...tokens, clients, getUser: () => 'ada', login() {} }))
  app.use(spaHost({ ...common, clientId: 'shop', root, connectSrc: apiOrigins }))
  return { origin, urls: [`${apiOrigins[0]}/orders`, `${apiOrigins[1]}/invoices`] }
}

inEachEngine((browser) => {
  it('axios sends JSON, reports the progress of an upload through a 307, and can be cancelled', async () => {
    const site = await startShop(browser, {
      crossOrigin: true,
      scripts: { '/axios.js': AXIOS },
      script: `await import('/axios.js')`,
    })
    const tab = await site.signIn()
    await tab.waitFor(() => Boolean(window.axios))

    const { user, last } = await tab.run(async () => {
      const form = new FormData()
      form.append('file', new File(['x'.repeat(300_000)], 'big.txt'))
      let last
      await window.axios.post('/write', { item: 'tea' })
      await window.axios.post('/redirect/307', form, { onUploadProgress: (event) => (last = event) })
      return { last, ...(await window.axios.get('/read')).data }
    })
    const [json, file] = site.writes
    expect([user, json.type, String(json.body)]).toEqual(['ada', 'application/json', '{"item":"tea"}'])
    expect(String(file.body)).toContain(`--${file.type.split('boundary=')[1]}\r\n`)
    expect(file.body.length).toBeGreaterThan(300_000)
    expect(last).toMatchObject({ loaded: last.total, progress: 1 })
    // Progress is that of the first try. Each try has its own boundary, whose length varies in Firefox.
    expect(Math.abs(last.total - file.body.length)).toBeLessThanOrEqual(2 * MAX_BOUNDARY_LENGTH)

    let hasArrived = false
    site.proxies.api.rule = () => void (hasArrived = true)
    await tab.run(() => {
      window.stopper = new AbortController()
      const config = { signal: window.stopper.signal, onUploadProgress() {} }
      window.outcome = window.axios.post('/write', 'x', config).catch(({ code }) => code)
    })
    await until(() => hasArrived)
    expect(await tab.run(() => (window.stopper.abort(), window.outcome))).toBe('ERR_CANCELED')
    site.proxies.api.rule = undefined
    await expectWorking(site, tab)

    await tab.run(() => window.client.logout())
    expect(await tab.run(() => window.axios.get('/read').catch(({ event }) => event.error.code))).toBe(
      'signed_out',
    )
  })

  it.each([
    ['orders billing', { invoicesOf: 'ada' }],
    ['orders', 403],
  ])('one login with the scope "%s" calls two APIs in turn', async (scope, invoices) => {
    const { origin, urls } = await startTwoApis(scope)
    const tab = await browser.open(origin)
    await signedIn(tab)
    // Three to a round, so that each of the 8 lanes takes a token from one API to the other.
    const round = [urls[0], urls[1], urls[0]]
    const { seen, charged } = await tab.run(async (urls) => {
      const seen = []
      const left = []
      for (const url of urls) {
        const response = await window.client.fetch(url)
        seen.push(response.ok ? await response.json() : response.status)
        left.push(Number(/"user"; r=(\d+)/.exec(response.headers.get('RateLimit'))[1]))
      }
      return { seen, charged: left[0] - left.at(-1) + 1 }
    }, Array(8).fill(round).flat())
    expect(charged).toBe(24)
    expect(seen).toEqual(
      Array(8)
        .fill([{ ordersOf: 'ada' }, invoices, { ordersOf: 'ada' }])
        .flat(),
    )
  })
})
