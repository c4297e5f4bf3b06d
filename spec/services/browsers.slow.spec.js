// The gateway recipe, from a real browser to services that check its tokens with their own libraries.
import { once } from 'node:events'
import { createServer } from 'node:http'
import express from 'express'
import { WebSocketServer } from 'ws'
import { proxyTo } from '../../docs/recipes/gateway'
import { proxySockets } from '../../docs/recipes/gateway-sockets'
import { onCleanup } from '../../harness/cleanup'
import { inEachEngine } from '../engines/each-engine'
import { call, expectWorking, startShop } from '../engines/site'
import { optionsFor } from '../sockets/support'
import { claimsOf, SECRET } from '../support/oauth'
import { digestOf, newServices, serveKeys, startNodeService, startPythonService } from './support'

const UPLOAD_BYTES = 3_000_000
const UPLOAD_DIGEST = digestOf(Buffer.alloc(UPLOAD_BYTES, 7))

/** With `bytes`, it is an upload. Gives the status and the service's JSON, or the error's code. */
const ask = (tab, path, bytes) =>
  tab.run(
    async (path, bytes) => {
      const init = bytes ? { method: 'POST', body: new Blob([new Uint8Array(bytes).fill(7)]) } : {}
      const response = await window.client.fetch(window.api + path, init)
      return { status: response.status, ...(await response.json().catch(() => ({}))) }
    },
    path,
    bytes,
  )

/** Gives a stream's first event, and has the page note when the stream is over. */
const openStream = (tab, path) =>
  tab.run(async (path) => {
    const reader = (await window.client.fetch(window.api + path)).body.getReader()
    const { value } = await reader.read()
    const note = () => (window.over = path)
    reader.read().then(note, note)
    return new TextDecoder().decode(value)
  }, path)

const streamEnds = (tab, path) => tab.waitFor((path) => window.over === path, path)

inEachEngine((browser) => {
  it('reaches a Python and a Node service, through uploads, redirects, streams and failures', async () => {
    const services = newServices()
    const jwksUri = await serveKeys(() => services)
    const [python, node] = await Promise.all([startPythonService(jwksUri), startNodeService(jwksUri)])
    // One engine is on the API's own origin, where it sends cookies. The others are on another site, with DPoP.
    const isAway = browser.engine !== 'Chromium'
    const site = await startShop(browser, {
      crossOrigin: isAway,
      client: { dpop: isAway },
      api: { tickets: true },
    })
    site.routes.use(express.json(), services.forward)
    site.routes.use('/python', proxyTo(python.origin))
    site.routes.use('/node', proxyTo(node.origin))
    const tab = await site.signIn()

    for (const name of ['python', 'node']) {
      const seen = await ask(tab, `/${name}/echo`)
      expect(seen).toMatchObject({ status: 200, caller: { sub: 'ada', client_id: 'shop' } })
      expect(Object.keys(seen.headers).join()).not.toMatch(/cookie|dpop|rolling/)

      const uploaded = { status: 200, method: 'POST', digest: UPLOAD_DIGEST }
      expect(await ask(tab, `/${name}/echo`, UPLOAD_BYTES)).toMatchObject(uploaded)
      expect(await ask(tab, `/${name}/redirect?307`, UPLOAD_BYTES)).toMatchObject(uploaded)
      expect(await ask(tab, `/${name}/redirect?303`, 1)).toMatchObject({ status: 200, method: 'GET' })
      const parsed = { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: '{ "a": 1 }' }
      expect(await call(tab, `/${name}/echo`, parsed)).toBe(200)

      const byTicket = await tab.run(
        async (path) => (await fetch(await window.client.ticketUrl(window.api + path))).json(),
        `/${name}/echo?a=1`,
      )
      expect(byTicket).toMatchObject({ url: `/api/${name}/echo?a=1`, caller: { sub: 'ada' } })
      expect(await openStream(tab, `/${name}/stream`)).toBe('data: ada\n\n')
    }

    // A service's own 401 is an answer like any other, even if it looks like the guard's.
    const refuse = jest.fn((req, res) =>
      res.status(401).set('WWW-Authenticate', 'Bearer error="invalid_token", reason="replayed"').end(),
    )
    node.app.use('/api/node/refuses', refuse)
    expect([await call(tab, '/node/refuses'), refuse.mock.calls.length]).toEqual([401, 1])

    await python.kill()
    await streamEnds(tab, '/python/stream')
    expect(await call(tab, '/python/echo')).toBe(504)
    expect(await ask(tab, '/python/echo', UPLOAD_BYTES)).toEqual({ status: 504 })
    await expectWorking(site, tab)
    expect(site.events.filter(({ type }) => type === 'token_refused')).toEqual([])
  })

  it('opens a WebSocket to a service, which learns who is calling, until P10: the user signs out', async () => {
    const service = new WebSocketServer({ host: '127.0.0.1', port: 0 })
    const gateway = createServer().listen(0, '127.0.0.1')
    onCleanup(() => (service.close(), gateway.close()))
    await Promise.all([once(service, 'listening'), once(gateway, 'listening')])
    service.on('connection', (socket, { url, headers }) => socket.send(JSON.stringify({ url, headers })))

    const host = `127.0.0.1:${gateway.address().port}`
    const site = await startShop(browser, {
      client: { apiOrigins: [`http://${host}`] },
      auth: { secret: SECRET },
      host: { secret: SECRET, connectSrc: [`ws://${host}`] },
    })
    const options = optionsFor(site, { audience: site.api, origins: [site.origin] })
    proxySockets(gateway, options, newServices(), `http://127.0.0.1:${service.address().port}`)
    const tab = await site.signIn()

    const { url, headers } = await tab.run(async (feed) => {
      const socket = new WebSocket(await window.client.ticketUrl(feed))
      socket.onclose = () => (window.over = 'socket')
      return JSON.parse((await new Promise((resolve) => (socket.onmessage = resolve))).data)
    }, `ws://${host}/feed?room=1`)
    expect([url, claimsOf(headers.authorization).sub, headers.cookie]).toEqual([
      '/feed?room=1',
      'ada',
      undefined,
    ])
    await tab.run(() => window.client.logout())
    await streamEnds(tab, 'socket')
  })
})
