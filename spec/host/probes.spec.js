import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import express from 'express'
import { banList, clientIdIssuer, dosGuard, memoryStore, renderPage } from 'express-spa-guard'
import request from 'supertest'
import { listen } from '../../harness/loopback'
import { idIn, SECRET } from '../support/oauth'
import { PAGE, spyOnWarnings, startSuite } from '../support/suite'

const STRICT = { limit: { limit: 1 }, ban: { after: 1 } }
const PROBE = { 'User-Agent': 'kube-probe/1.31' }

async function inTurn(count, send) {
  const answers = []
  while (answers.length < count) answers.push(await send())
  return answers
}

function sendRaw(origin, head) {
  const socket = connect(new URL(origin).port, '127.0.0.1')
  socket.write(`${head}\r\n\r\n`)
  return text(socket)
}

describe('P12: a health probe at the host', () => {
  const named = (agent) => `GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nUser-Agent: ${agent}`

  it.each([
    'GET / HTTP/1.0',
    'OPTIONS / HTTP/1.0',
    'GET / HTTP/1.1\r\nHost: a\r\nConnection: close',
    named('ELB-HealthChecker/2.0\r\nAccept-Encoding: gzip, compressed'),
    named('GoogleHC/1.0'),
    named('kube-probe/1.31\r\nAccept: */*'),
    named('Envoy/HC'),
    named('Consul Health Check\r\nAccept: text/plain, text/*, */*'),
    named('Load Balancer Agent'),
    named('Amazon-Route53-Health-Check-Service (ref 1)\r\nX-Forwarded-For: 203.0.113.9'),
    named('Go-http-client/1.1\r\nAccept-Encoding: gzip'),
  ])('gets the page with no id, and uses none of the limit: %j', async (head) => {
    const suite = await startSuite({ host: STRICT })
    for (const answer of await inTurn(4, () => sendRaw(suite.host, head))) {
      expect([answer.slice(0, 12), answer.endsWith(PAGE)]).toEqual(['HTTP/1.1 200', true])
    }
    expect(suite.events).toEqual([])
    await request(suite.host).get('/').expect(200)
  })

  it.each([
    'GET / HTTP/1.0\r\nX-Forwarded-For: 203.0.113.9',
    'GET / HTTP/1.0\r\nAccept: text/html',
    named('curl/8.5.0\r\nAccept: */*'),
    named('kube-probe/1.31\r\nSec-Fetch-Site: none'),
  ])('is not what this is: %j', async (head) => {
    expect(idIn(await sendRaw((await startSuite()).host, head))).toEqual(expect.any(String))
  })

  it('does not wait for the store to count it', async () => {
    const store = { ...memoryStore(), countVisit: () => new Promise(() => {}) }
    await request((await startSuite({ store })).host)
      .get('/')
      .set(PROBE)
      .expect(200, PAGE)
  })

  it('gets no id from the files that are made to hold one', async () => {
    const suite = await startSuite({ files: { 'index.html': '<p>__CLIENT_ID__' } })
    await request(suite.host).get('/').set(PROBE).expect(200, '<p>')
    await request(suite.host).get('/client-id.json').set(PROBE).expect(200, { client_id: '' })
    expect(suite.events).toEqual([])
  })

  it.each(['/', '/a.txt'])(
    'passes with an empty answer for %s past the limit, and under a ban',
    async (url) => {
      const files = { 'index.html': PAGE, 'a.txt': PAGE }
      const suite = await startSuite({ files, host: { assetLimit: { limit: 1 }, ban: { after: 1 } } })
      const probe = (from) =>
        request(suite.host)
          .get(url)
          .set({ ...PROBE, 'X-Forwarded-For': from })
          .expect(200)
      expect((await inTurn(4, () => probe('203.0.113.1'))).map(({ text }) => text)).toEqual([
        PAGE,
        '',
        '',
        '',
      ])
      const bans = banList({ store: suite.store })
      expect(await bans.list()).toEqual([])
      await bans.ban('203.0.113.2')
      await probe('203.0.113.2').expect('').expect('Cache-Control', 'no-store')
    },
  )

  it('is refused by deny', async () => {
    await request((await startSuite({ host: { deny: ['127.0.0.1'] } })).host)
      .get('/')
      .set(PROBE)
      .expect(403)
  })

  it("gets a warning if the page answers in place of the application's own check", async () => {
    const [warnings, suite] = [spyOnWarnings(), await startSuite()]
    await request(suite.host).get('/').set(PROBE)
    expect(warnings()).toEqual([])
    await request(suite.host).get('/ready').set(PROBE)
    expect(warnings()).toEqual([expect.stringMatching(/PROBE_GOT_PAGE .*\/ready.*before spaHost/)])
  })
})

describe('P12: a health probe at dosGuard', () => {
  async function start() {
    const store = memoryStore()
    const issueId = clientIdIssuer({ store, secret: SECRET, clientId: 'shop' })
    const page = async (req, res) => res.send(renderPage(PAGE, { clientId: await issueId(req, res) }))
    return { store, site: request(await listen(express().use(dosGuard({ store, ...STRICT }), page))) }
  }

  it('gets no id, runs the handler only within the limit, and is never banned', async () => {
    const { store, site } = await start()
    const answers = await inTurn(4, () => site.get('/').set(PROBE).expect(200))
    expect(answers.map(({ text }) => text)).toEqual([PAGE, '', '', ''])
    expect(await banList({ store }).list()).toEqual([])
  })

  it.each([
    ['post', '/', PROBE],
    ['get', '/orders', { 'User-Agent': 'Go-http-client/1.1' }],
    ['get', '/', { 'User-Agent': 'Go-http-client/1.1', Authorization: 'Bearer a' }],
  ])('is not a %s of %s with %j, which is told of its limit', async (method, url, headers) => {
    const { site } = await start()
    for (const status of [200, 429, 403]) await site[method](url).set(headers).expect(status)
  })
})

describe("P12: a proxy that 'trust proxy' does not cover", () => {
  it.each([
    [false, 'X-Forwarded-For'],
    ['1', 'X-Forwarded-For'],
    ['10.0.0.0/8', 'X-Forwarded-For'],
    [1, 'X-Real-IP'],
  ])('is limited and warned of, but not banned: %j with %s', async (trust, header) => {
    const warnings = spyOnWarnings()
    const suite = await startSuite({ host: STRICT, before: ({ host }) => host.set('trust proxy', trust) })
    const answers = await inTurn(4, () => request(suite.host).get('/').set(header, '203.0.113.9'))
    expect(answers.map(({ status }) => status)).toEqual([200, 429, 429, 429])
    expect(warnings()).toEqual([expect.stringMatching(/TRUST_PROXY .*all callers count as the proxy/)])
  })

  it('cannot be played by a caller on the internet', async () => {
    const fromOutside = (req, res, next) => {
      Object.defineProperty(req.socket, 'remoteAddress', { value: '203.0.113.5', configurable: true })
      next()
    }
    spyOnWarnings()
    const suite = await startSuite({
      host: STRICT,
      before: ({ host }) => host.disable('trust proxy').use(fromOutside),
    })
    for (const status of [200, 429, 403])
      await request(suite.host).get('/').set('X-Forwarded-For', '203.0.113.9').expect(status)
  })
})
