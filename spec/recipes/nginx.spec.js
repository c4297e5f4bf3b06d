import { readFileSync } from 'node:fs'
import { get } from 'node:https'
import path from 'node:path'
import session from 'express-session'
import { apiGuard, authorizationServer, memoryStore, spaHost } from 'express-spa-guard'
import helmet from 'helmet'
import { appBehindProxy } from '../../docs/recipes/behind-proxy'
import { launchChromium } from '../../harness/chromium'
import { folderWith, freePort, listen, until } from '../../harness/loopback'
import { dpopKey } from '../support/dpop'
import { SECRET } from '../support/oauth'
import { PROJECT, run, start } from '../../harness/processes'
import { smallApp, whoAmI } from '../support/small-app'
import { spyOnWarnings, startSuite } from '../support/suite'

/** The recipe's server block, with this test's port, certificate and upstream. */
async function startNginx(port, upstream, edit = (text) => text) {
  const server = edit(readFileSync(path.join(PROJECT, 'docs/recipes/nginx.conf'), 'utf8'))
    .replace('listen 443', `listen 127.0.0.1:${port}`)
    .replaceAll('/etc/ssl/', '')
    .replace('http://127.0.0.1:8080', upstream)
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((kind) => `${kind}_temp_path ${kind};`)
    .join('')
  const folder = folderWith({
    'nginx.conf': `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${temporary} ${server} }`,
  })
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=IP:127.0.0.1']
  await run(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', 'shop.key', '-out', 'shop.crt', ...subject],
    { cwd: folder },
  )
  start('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], {
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
  })

  const ca = readFileSync(path.join(folder, 'shop.crt'))
  const visit = (headers, localAddress, target = '/') =>
    new Promise((resolve, reject) =>
      get(`https://127.0.0.1:${port}${target}`, { ca, headers, localAddress }, (res) =>
        resolve(res.resume()),
      ).on('error', reject),
    )
  await until(visit)
  return visit
}

it('behind nginx with TLS, addresses, cookies, redirects and DPoP URLs are right', async () => {
  const warnings = spyOnWarnings()
  const [app, port] = [appBehindProxy(), await freePort()]
  const issuer = `https://localhost:${port}`
  const [events, cookies] = [[], []]
  const common = { store: memoryStore(), secret: SECRET, onEvent: (event) => events.push(event) }
  app.use(
    (req, res, next) => (
      res.on('finish', () => cookies.push(...[res.get('Set-Cookie') ?? []].flat())),
      next()
    ),
  )
  app.use(session({ secret: SECRET, resave: false, saveUninitialized: false, cookie: { secure: true } }))
  app.use(
    authorizationServer({
      ...common,
      issuer,
      audience: 'api',
      clients: [
        {
          clientId: 'shop',
          redirectUris: [`${issuer}/callback`],
          scopes: Array.from('abcdefg', (name) => name.repeat(128)),
        },
      ],
      getUser: (req) => req.session.userId,
      login: (req, res, { resumeUrl }) => ((req.session.userId = 'ada'), res.redirect(resumeUrl)),
      getClaims: () => ({ padding: 'x'.repeat(2000) }),
    }),
  )
  app.use('/api', apiGuard({ ...common, issuer, audience: 'api', requireDpop: true }))
  app.get('/api/me', (req, res) => res.redirect('/api/users/ada'))
  app.get('/api/users/:name', (req, res) => res.json(req.params.name))
  app.use(spaHost({ ...common, clientId: 'shop', root: folderWith(smallApp({ dpop: true })) }))
  const visit = await startNginx(port, await listen(app))

  const page = await (await launchChromium()).newPage({ ignoreHTTPSErrors: true })
  await page.goto(`${issuer}/cart?item=7`, { waitUntil: 'commit' })
  await page.getByRole('button', { name: 'Allow' }).click()
  expect([await whoAmI(page), page.url()]).toEqual(['ada', `${issuer}/cart?item=7`])
  expect(cookies.filter((cookie) => cookie.startsWith('__Secure-spa-guard.'))).toHaveLength(4)
  expect(cookies.filter((cookie) => !/; Secure/.test(cookie))).toEqual([])

  await visit({ 'X-Forwarded-For': '203.0.113.7' })
  await visit({}, '127.0.0.2')
  expect(events.slice(-2).map(({ address }) => address)).toEqual(['127.0.0.1', '127.0.0.2'])
  // The token is as large as can be, and only the recipe's buffers let it through.
  expect(warnings().filter((warning) => !warning.includes('proxy_buffer_size'))).toEqual([])
})

it('behind an nginx that strips a prefix and decodes the path, a proof opens its own route alone', async () => {
  const [key, port] = [await dpopKey(), await freePort()]
  const publicUrl = `https://127.0.0.1:${port}/api`
  const suite = await startSuite({
    api: { publicUrl },
    routes: (app) => app.use('/users', (req, res) => res.set('X-Received', req.originalUrl).end()),
  })
  const visit = await startNginx(port, `${suite.api}/`, (text) =>
    text.replace('location / ', 'location /api/ '),
  )
  const DPoP = await key.proof('POST', `${suite.issuer}/token`)
  const { lanes } = await suite.signIn({ lanes: 3, headers: { DPoP } })

  async function send(token, target) {
    const proof = await key.proof('GET', publicUrl + target, { token })
    const response = await visit({ Authorization: `DPoP ${token}`, DPoP: proof }, undefined, `/api${target}`)
    return response.headers['x-received'] ?? response.statusCode
  }
  expect(await send(lanes[0], '/users/ann%40example.com')).toBe('/users/ann@example.com')
  const printable = String.fromCharCode(...Array.from({ length: 95 }, (_, index) => 32 + index))
  expect(await send(lanes[1], `/users/${encodeURIComponent(`é${printable.replace('/', '')}`)}`)).toMatch(
    /^\/users/,
  )
  expect(await send(lanes[2], '/users/ann%2Forders')).toBe(401)
})

it("behind nginx's default buffers, no answer becomes a 502 before a warning has named the fix", async () => {
  const warnings = spyOnWarnings()
  const suite = await startSuite({
    auth: { getClaims: () => ({ padding: 'x'.repeat(1000) }) },
    routes: (app) => app.use(helmet(), (req, res) => res.set('Link', 'x'.repeat(req.query.bytes)).end()),
  })
  const visit = await startNginx(await freePort(), suite.api, (text) => text.replace(/proxy_buffer.*/g, ''))
  const { lanes } = await suite.signIn({ lanes: 32 })
  const outcomes = new Set()
  for (const [index, token] of lanes.entries()) {
    const { statusCode } = await visit(
      { Authorization: `Bearer ${token}` },
      undefined,
      `/?bytes=${index * 64}`,
    )
    outcomes.add(
      `${statusCode} ${warnings().some((each) => each.includes('LARGE_HEADERS')) ? 'warned' : 'quiet'}`,
    )
  }
  expect([...outcomes]).toEqual(['200 quiet', '200 warned', '502 warned'])
})
