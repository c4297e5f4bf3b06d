import { readFileSync } from 'node:fs'
import { get } from 'node:https'
import path from 'node:path'
import session from 'express-session'
import { apiGuard, authorizationServer, memoryStore, spaHost } from 'express-spa-guard'
import { appBehindProxy } from '../../docs/recipes/behind-proxy'
import { launchChromium } from '../../harness/chromium'
import { folderWith, freePort, listen, until } from '../../harness/loopback'
import { SECRET } from '../support/oauth'
import { PROJECT, run, start } from '../../harness/processes'
import { smallApp, whoAmI } from '../support/small-app'
import { spyOnWarnings } from '../support/suite'

/** The recipe's server block, with this test's port, certificate and upstream. */
async function startNginx(port, upstream) {
  const server = readFileSync(path.join(PROJECT, 'docs/recipes/nginx.conf'), 'utf8')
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
  const visit = (headers, localAddress) =>
    new Promise((resolve, reject) =>
      get(`https://127.0.0.1:${port}/`, { ca, headers, localAddress }, (res) => resolve(res.resume())).on(
        'error',
        reject,
      ),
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
  expect(warnings()).toEqual([])
})
