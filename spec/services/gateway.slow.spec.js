// The gateway recipe, before services that change keys, fail or refuse.
import { generateKeyPairSync } from 'node:crypto'
import { once } from 'node:events'
import { request as httpRequest } from 'node:http'
import { proxyTo } from '../../docs/recipes/gateway'
import { freePort, listen } from '../../harness/loopback'
import { startSuite } from '../support/suite'
import { newKey, newServices, serveKeys, startNodeService, startPythonService } from './support'

async function startGateway(target, current) {
  const suite = await startSuite({
    routes: (app) => app.use('/api', (...args) => current().forward(...args), proxyTo(target)),
  })
  return { suite, login: await suite.signIn() }
}

it.each([
  ['Python', startPythonService],
  ['Node', startNodeService],
])('rotates its key with no failed call to the %s service', async (_, startService) => {
  const [old, next] = [newKey(), newKey()]
  // The service first fetches the keys after the new one is published, as it would once its cache had expired.
  const steps = [[old, next], [next, old], [next]].map((keys) => newServices(keys))
  let services = steps[0]
  const service = await startService(await serveKeys(() => services))
  const { suite, login } = await startGateway(service.origin, () => services)
  const call = suite.rolling(login.access_token)
  for (services of steps) expect((await call({ path: '/api/echo' })).status).toBe(200)
  // A key that was never published fails, so the service does check.
  services = { ...newServices(), jwks: services.jwks }
  expect((await call({ path: '/api/echo' })).status).toBe(401)
})

it('works with an RSA key', async () => {
  const services = newServices(generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey)
  const service = await startNodeService(await serveKeys(() => services), 'RS256')
  const { suite, login } = await startGateway(service.origin, () => services)
  await suite.call(login.access_token, { path: '/api/echo' }).expect(200)
})

const services = newServices()
const authorized = (login) => ({ headers: { Authorization: `Bearer ${login.access_token}` } })

it.each([
  ['is down', async () => `http://127.0.0.1:${await freePort()}`, 504],
  // The gateway answers 504 if its write fails before it has read the 413.
  ['refuses it unread', () => listen((req, res) => res.writeHead(413).end()), expect.any(Number)],
])(
  'takes the whole of a large upload, as a browser expects, when the service %s',
  async (_, start, status) => {
    const { suite, login } = await startGateway(await start(), () => services)
    const upload = httpRequest(`${suite.api}/api`, { method: 'POST', ...authorized(login) })
    const [[response]] = await Promise.all([
      once(upload, 'response'),
      once(upload.end(Buffer.alloc(50e6)), 'finish'),
    ])
    expect(response.resume()).toMatchObject({
      statusCode: status,
      headers: { 'rolling-token': expect.any(String) },
    })
  },
)

it('opens a silent stream, and cuts it off when its service dies or, P10, its login ends', async () => {
  const answers = []
  const service = await listen((req, res) => {
    answers.push(res)
    res.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders()
  })
  const { suite, login } = await startGateway(service, () => services)
  const dying = await fetch(`${suite.api}/api`, authorized(login))
  answers[0].destroy()
  await expect(dying.text()).rejects.toThrow('terminated')

  const ending = await fetch(
    `${suite.api}/api`,
    authorized({ access_token: dying.headers.get('Rolling-Token') }),
  )
  const hungUp = once(answers[1], 'close')
  await suite.post('/revoke', { token: login.refresh_token, client_id: login.id })
  await expect(ending.text()).rejects.toThrow('terminated')
  await hungUp
})
