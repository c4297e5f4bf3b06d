// Each library is used as its own manual says. The one line that knows of the client is `intercept`.
import { readFileSync } from 'node:fs'
import path from 'node:path'
import express from 'express'
import { buildSchema, graphql } from 'graphql'
import { createProxyMiddleware } from 'http-proxy-middleware'
import onHeaders from 'on-headers'
import { pass } from '../../harness/faulty-proxy'
import { folderWith, freePort, until } from '../../harness/loopback'
import { PROJECT, start as startProcess } from '../../harness/processes'
import { expectWorking, intercept, loseAnswer, skipServersAhead } from '../support/browser-tests'
import { bundle } from '../support/bundles'
import { useInterceptSites } from '../support/intercept-tests'

const startSite = useInterceptSites()
let site, page

/** The library loads first, as an import does. The page then has its exports as `library`. */
async function start(source, options) {
  ;[site, page] = await startSite({
    crossOrigin: true,
    scripts: { '/library.js': bundle(source) },
    script: 'intercept(client, [api])',
    earlyScript: `window.library = await import('/library.js')`,
    ...options,
  })
  site.routes.get('/missing', (req, res) => res.status(404).json({ error: 'no such order' }))
  // So that the first call is refused, and must be sent again unseen.
  skipServersAhead(301_000)
}

/** Angular's JIT compiler, which stands in for the CLI's build here, needs `eval`. */
const dropPolicy = (app) =>
  app.use((req, res, next) => (onHeaders(res, () => res.removeHeader('Content-Security-Policy')), next()))

/** In a process of its own, since it ships as an ES module alone. */
async function startTusServer(directory) {
  const port = await freePort()
  const program = `import { FileStore } from '@tus/file-store'
    import { Server } from '@tus/server'
    const datastore = new FileStore({ directory: ${JSON.stringify(directory)} })
    new Server({ path: '/api/files', datastore, relativeLocation: true }).listen({ host: '127.0.0.1', port: ${port} })`
  startProcess(process.execPath, ['--input-type=module', '--eval', program], { cwd: PROJECT })
  await until(() => fetch(`http://127.0.0.1:${port}/api/files`, { method: 'OPTIONS' }))
  return `http://127.0.0.1:${port}`
}

it.each(['axios', 'axios-old'])('%s reads, writes, reports progress, fails and times out', async (name) => {
  await start(`export { default as axios } from '${name}'`)
  site.routes.post('/moved', (req, res) => res.redirect(307, '/api/write'))
  site.routes.get('/silent', () => {})
  const seen = await page.evaluate(async () => {
    const axios = window.library.axios.create({ baseURL: api })
    const form = new FormData()
    form.append('file', new File(['x'.repeat(300_000)], 'big.txt'))
    let sent
    await axios.post('/write', { item: 'tea' })
    await axios.post('/moved', form, { onUploadProgress: ({ loaded, total }) => (sent = [loaded, total]) })
    return {
      sent,
      read: (await axios.get('/read')).data,
      missing: await axios.get('/missing').catch(({ response }) => [response.status, response.data]),
      late: await axios.get('/silent', { timeout: 50 }).catch(({ code }) => code),
      cancelled: await axios.get('/silent', { signal: AbortSignal.timeout(50) }).catch(({ code }) => code),
    }
  })
  expect(site.writes).toEqual(['{"item":"tea"}', expect.stringContaining('filename="big.txt"')])
  expect(seen).toEqual({
    sent: Array(2).fill(site.writes[1].length),
    read: { user: 'ada' },
    missing: [404, { error: 'no such order' }],
    late: 'ECONNABORTED',
    cancelled: 'ERR_CANCELED',
  })
  await expectWorking(site, page)
})

describe.each([
  ['withXhr', true],
  ['withFetch', false],
])("Angular's HttpClient, %s()", (backEnd, reportsUploads) => {
  const angular = `import 'zone.js'
    import '@angular/compiler'
    import { provideZoneChangeDetection } from '@angular/core'
    import { createApplication } from '@angular/platform-browser'
    import { HttpClient, provideHttpClient, ${backEnd} } from '@angular/common/http'
    export { firstValueFrom, lastValueFrom, toArray } from 'rxjs'
    const providers = [provideZoneChangeDetection(), provideHttpClient(${backEnd}())]
    export const http = (await createApplication({ providers })).injector.get(HttpClient)`

  it('reads, writes, reports progress, fails and unsubscribes', async () => {
    await start(angular, { before: dropPolicy })
    const { events, ...seen } = await page.evaluate(async () => {
      const { http, firstValueFrom, lastValueFrom, toArray } = window.library
      const write = http.post(`${api}/write`, { item: 'tea' }, { observe: 'events', reportProgress: true })
      return {
        events: (await lastValueFrom(write.pipe(toArray()))).map(({ type }) => type),
        read: await firstValueFrom(http.get(`${api}/read`)),
        blob: await (await firstValueFrom(http.get(`${api}/read`, { responseType: 'blob' }))).text(),
        missing: await firstValueFrom(http.get(`${api}/missing`)).catch(({ status, error }) => [
          status,
          error,
        ]),
      }
    })
    // Sent, upload progress, headers, download progress, response.
    expect([[...new Set(events)], site.writes]).toEqual([
      reportsUploads ? [0, 1, 2, 3, 4] : [0, 2, 3, 4],
      ['{"item":"tea"}'],
    ])
    expect(seen).toEqual({
      read: { user: 'ada' },
      blob: '{"user":"ada"}',
      missing: [404, { error: 'no such order' }],
    })

    let socket
    site.proxies.api.rule = ({ req }) => void (socket = req.socket)
    await page.evaluate(() => void (window.reading = window.library.http.get(`${api}/read`).subscribe()))
    await until(() => socket)
    await page.evaluate(() => window.reading.unsubscribe())
    await until(() => socket.destroyed)
    site.proxies.api.rule = undefined
    await expectWorking(site, page)
  })
})

it('Apollo Client queries and mutates, and P4: a mutation whose answer is lost runs once', async () => {
  await start(`export { ApolloClient, gql, HttpLink, InMemoryCache } from '@apollo/client'`)
  const schema = buildSchema('type Query { me: String } type Mutation { order: Int }')
  let orders = 0
  site.routes.post('/graphql', express.json(), async (req, res) => {
    const rootValue = { me: req.auth.userId, order: () => ++orders }
    res.json(await graphql({ schema, rootValue, source: req.body.query }))
  })
  const me = await page.evaluate(async () => {
    const { ApolloClient, gql, HttpLink, InMemoryCache } = window.library
    const apollo = new ApolloClient({
      link: new HttpLink({ uri: `${api}/graphql` }),
      cache: new InMemoryCache(),
    })
    window.order = () => apollo.mutate({ mutation: gql('mutation { order }') })
    return (await apollo.query({ query: gql('{ me }') })).data
  })
  const order = () =>
    page.evaluate(() =>
      window.order().then(
        ({ data }) => data.order,
        ({ code }) => code,
      ),
    )
  expect([me, await order()]).toEqual([{ me: 'ada' }, 1])
  intercept(site.proxies.api, '/graphql', loseAnswer)
  expect([await order(), orders]).toEqual(['outcome_unknown', 2])
  await expectWorking(site, page)
})

it('tus-js-client uploads in parts to a tus server, and resumes after a lost answer', async () => {
  await start(`export { Upload } from 'tus-js-client'`, { crossOrigin: false })
  const directory = folderWith()
  const target = await startTusServer(directory)
  site.routes.use('/files', createProxyMiddleware({ target, pathRewrite: (path, req) => req.originalUrl }))
  intercept(site.proxies.api, '/files/', pass, pass, loseAnswer)

  const { url, sent } = await page.evaluate(
    () =>
      new Promise((resolve, onError) => {
        let sent
        const upload = new window.library.Upload(new Blob(['0123456789'.repeat(120_000)]), {
          endpoint: `${api}/files`,
          chunkSize: 100_000,
          onProgress: (bytes) => (sent = bytes),
          onSuccess: () => resolve({ url: upload.url, sent }),
          onError,
        })
        upload.start()
      }),
  )
  const stored = readFileSync(path.join(directory, path.basename(url)), 'utf8')
  expect([sent, stored === '0123456789'.repeat(120_000)]).toEqual([1_200_000, true])
  await expectWorking(site, page)
})
