import { promisify } from 'node:util'
import session from 'express-session'
import { memoryStore } from 'express-spa-guard'
import request from 'supertest'
import { devices } from '../../docs/recipes/devices'
import { answerOf, cookiesOf, REDIRECT_URI, SECRET } from '../support/oauth'
import { startSuite } from '../support/suite'

it('shows the devices of an app on express-session, and signs out one or all the others for good', async () => {
  const [store, sessionStore, table] = [memoryStore(), new session.MemoryStore(), []]
  const sessions = {
    idsOf: async (userId) => table.filter((row) => row.userId === userId).map(({ id }) => id),
    destroy: promisify(sessionStore.destroy.bind(sessionStore)),
  }
  const suite = await startSuite({
    store,
    before({ auth }) {
      auth.use(session({ store: sessionStore, secret: SECRET, resave: false, saveUninitialized: false }))
      auth.post('/login/:userId', (req, res) => {
        req.session.userId = req.params.userId
        table.push({ userId: req.params.userId, id: req.sessionID })
        res.end()
      })
    },
    auth: { getUser: (req) => ({ id: req.session.userId, sessionId: req.sessionID }) },
    routes: (api) => api.use('/devices', devices(store, sessions)),
  })

  async function newDevice(userId, browser) {
    const headers = {
      Cookie: cookiesOf(await request(suite.auth).post(`/login/${userId}`)),
      'User-Agent': browser,
    }
    async function load() {
      const client_id = await suite.newId()
      const { code } = answerOf(await suite.authorize(client_id, { prompt: 'none' }).set(headers))
      const grant = { grant_type: 'authorization_code', client_id, code, code_verifier: suite.verifier }
      const answer = code && (await suite.post('/token', { ...grant, redirect_uri: REDIRECT_URI }))
      return answer && suite.rolling(answer.body.access_token)
    }
    return { load, call: await load() }
  }
  const [phone, tablet, laptop] = [
    await newDevice('ada', 'Phone'),
    await newDevice('ada', 'Tablet'),
    await newDevice('ada', 'Laptop'),
  ]
  const grace = await newDevice('grace', 'Desktop')
  await laptop.load()
  const statuses = () =>
    Promise.all([phone, tablet, laptop, grace].map(async ({ call }) => (await call()).status))

  const { body: shown } = await laptop.call({ path: '/devices' })
  expect(shown.map(({ browser, isCurrent }) => `${browser} ${isCurrent}`).sort()).toEqual([
    'Laptop true',
    'Phone false',
    'Tablet false',
  ])
  const path = `/devices/${shown.find(({ browser }) => browser === 'Phone').session}`
  await grace.call({ method: 'delete', path })
  expect(await statuses()).toEqual([200, 200, 200, 200])
  await laptop.call({ method: 'delete', path })
  expect(await statuses()).toEqual([401, 200, 200, 200])
  await laptop.call({ method: 'delete', path: '/devices/others' })
  expect(await statuses()).toEqual([401, 401, 200, 200])
  expect([await phone.load(), await tablet.load()]).toEqual([undefined, undefined])
})
