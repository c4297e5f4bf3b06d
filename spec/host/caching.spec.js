import { statSync, utimesSync, writeFileSync } from 'node:fs'
import path from 'node:path'
import express5 from 'express'
import express4 from 'express4'
import request from 'supertest'
import { PAGE, startSuite } from '../support/suite'

const HASHED = 'assets/index-D8b4DHJx.js'

async function start(files, options) {
  const suite = await startSuite({ files: { 'index.html': PAGE, ...files }, ...options })
  return { ...suite, get: (url, headers = {}) => request(suite.host).get(url).set(headers) }
}

describe.each([
  ['Express 4', express4],
  ['Express 5', express5],
])('in %s', (_, express) => {
  it.each([
    [412, { 'If-Match': '"other"' }],
    [412, { 'If-Unmodified-Since': new Date(0).toUTCString() }],
    [416, { Range: 'bytes=500-' }],
  ])("a %i keeps none of a hashed file's headers", async (status, asked) => {
    const site = await start({ [HASHED]: 'run()' }, { express })
    const { headers } = await site.get(`/${HASHED}`, asked).expect(status).expect('Cache-Control', 'no-store')
    expect([headers.etag, headers['last-modified']]).toEqual([undefined, undefined])
    await site
      .get(`/${HASHED}`, { Range: 'bytes=0-2' })
      .expect(206)
      .expect('Cache-Control', /immutable/)
  })

  it.each([10, 3_000_000])(
    'a file of %i bytes that changes but keeps its size and time is sent anew',
    async (size) => {
      const site = await start({}, { express })
      const deploy = (letter) => {
        writeFileSync(path.join(site.root, 'app.css'), letter.repeat(size))
        utimesSync(path.join(site.root, 'app.css'), 1, 1)
      }
      deploy('a')
      const { etag, 'last-modified': date } = (await site.get('/app.css')).headers
      // As another server would have it.
      deploy('a')
      await site.get('/app.css', { 'If-None-Match': etag, 'If-Modified-Since': date }).expect(304)

      deploy('b')
      for (const asked of [
        { 'If-None-Match': etag, 'If-Modified-Since': date },
        { 'If-Modified-Since': date },
        { Range: 'bytes=5-', 'If-Range': etag },
        { Range: 'bytes=5-', 'If-Range': date },
      ]) {
        const { status, text } = await site.get('/app.css', asked)
        expect([asked, status, text[0]]).toEqual([asked, 200, 'b'])
      }
    },
  )
})

it("trusts the date of a file whose time is when it was written, but not a later one's", async () => {
  const site = await start({ 'app.css': 'a' })
  const { mtime } = statSync(path.join(site.root, 'app.css'))
  await site.get('/app.css', { 'If-Modified-Since': mtime.toUTCString() }).expect(304)
  await site.get('/app.css', { 'If-Modified-Since': new Date(4e12).toUTCString() }).expect(200)
})

it.each([
  ['an error status that earlier middleware set', (res) => res.status(500)],
  [
    'a send that fails',
    (res) => (res.sendFile = (file, { headers }, done) => (res.set(headers), done(new Error('EIO')))),
  ],
])('makes %s uncacheable', async (_, spoil) => {
  const before = ({ host }) => host.use((req, res, next) => (spoil(res), next()))
  const site = await start({ 'app.4e8a1c2f.css': ' '.repeat(3_000_000) }, { before })
  await site.get('/app.4e8a1c2f.css').expect(500).expect('Cache-Control', 'no-store')
})

describe('a root that holds uploads', () => {
  const startWith = (...names) =>
    start(Object.fromEntries(names.map((name) => [name, 'Upload'])), { host: { trustInlineScripts: false } })
  const AS_PAGE = { Accept: 'text/html' }

  it.each([
    ['callback.html', '/callback?code=1&state=2'],
    ['callback.html', '/callback/'],
    ['callback/index.html', '/callback?code=1&state=2'],
    ['callback/index.html', '/callback/'],
    ['callback', '/callback'],
    ['auth/callback', '/auth/callback?state=2&code=1'],
    ['orders/7.html', '/orders/7'],
  ])('lets no %s answer for %s', async (name, url) => {
    await (await startWith(name)).get(url, AS_PAGE).expect(200, /<title>Shop/)
  })

  it('still serves each under its own name', async () => {
    const site = await startWith('callback.html', 'uploads/3f2a', 'LICENSE')
    await site.get('/callback.html', AS_PAGE).expect(200, /Upload$/)
    await site.get('/uploads/3f2a', AS_PAGE).expect(200).expect('Content-Length', '6')
    await site.get('/LICENSE').expect(200).expect('Content-Length', '6')
  })
})
