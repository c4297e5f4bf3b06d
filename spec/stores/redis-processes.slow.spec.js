import { banList, redisStore } from 'express-spa-guard'
import request from 'supertest'
import { startServer } from '../support/deployment'
import { until } from '../../harness/loopback'
import { answerOf, SECRET, statuses, tally, times } from '../support/oauth'
import { clientOf, startCluster, startRedis } from '../../harness/redis'

describe.each(['standalone', 'Cluster'])('two processes on Redis, %s', (topology) => {
  let servers
  const either = (index) => servers[index % 2]
  beforeAll(async () => {
    const redis =
      topology === 'Cluster'
        ? { clusterUrl: (await startCluster())[0].url }
        : { url: (await startRedis()).url }
    const config = { ...redis, userQuota: { limit: 10, windowMs: 60_000 } }
    // Their clocks are hours apart. Only Redis's may matter.
    servers = await Promise.all(
      [7_200_000, -7_200_000].map((clockSkewMs) => startServer({ ...config, clockSkewMs })),
    )
  })

  it('P5: 50 requests at once against a limit of 10', async () => {
    const tokens = (await times(2, (index) => either(index).signIn({ user: 'busy', lanes: 25 }))).flatMap(
      ({ lanes }) => lanes,
    )
    expect(statuses(await times(50, (index) => either(index).call(tokens[index])))).toEqual({
      200: 10,
      429: 40,
    })
  })

  it('P1, P2, P3: one winner for an id, a code, an access token and a refresh token', async () => {
    for (let round = 0; round < 10; round++) {
      const [one, user] = [either(round), `user-${round}`]
      const race = (send) => times(6, (index) => send(either(index)))
      const [id, grant] = [await one.newId(), await one.codeGrant({ user })]
      const [first, second] = [await one.signIn({ user }), await one.signIn({ user })]

      const answers = (await race((server) => server.authorize(id))).map(answerOf)
      expect(tally(answers.map(({ error }) => error ?? 'code'))).toEqual({ code: 1, unauthorized_client: 5 })
      expect(statuses(await race((server) => server.post('/token', grant)))).toEqual({ 200: 1, 400: 5 })
      expect(statuses(await race((server) => server.call(first.access_token)))).toEqual({ 200: 1, 401: 5 })
      expect(statuses(await race((server) => server.refresh(second)))).toEqual({ 200: 1, 400: 5 })
    }
  })
})

it('rotates a secret with no logout, and the old one is dead once dropped', async () => {
  const { url } = await startRedis()
  const NEW = 'the secret that replaces the first one'
  const stages = [[SECRET], [SECRET, NEW], [NEW, SECRET], [NEW]]
  const servers = await Promise.all(stages.map((secret) => startServer({ url, secret })))
  let login = await servers[0].signIn()
  const leftBehind = await servers[0].signIn()

  // In a rolling deployment, each stage runs beside the next, and a browser meets both.
  for (let stage = 0; stage < 3; stage++) {
    const [older, newer] = servers.slice(stage)
    for (const [from, to] of [
      [older, newer],
      [newer, older],
      [older, newer],
    ]) {
      expect(answerOf(await to.authorize(await from.newId()))).toHaveProperty('code')
      await to.post('/token', await from.codeGrant()).expect(200)
      const successor = (await from.call(login.access_token).expect(200)).headers['rolling-token']
      await to.call(successor).expect(200)
      login = { ...login, ...(await to.refresh(login).expect(200)).body }
    }
  }
  await servers[3].call(leftBehind.access_token).expect(401)
  await servers[3].refresh(leftBehind).expect(400)
})

it('takes a ban and its lifting to every process, and to one that starts later', async () => {
  const { url } = await startRedis()
  const bans = banList({ store: redisStore({ client: await clientOf(url) }) })
  const from = '203.0.113.7'
  const answers = (server) =>
    Promise.all(
      ['/', '/authorize'].map(
        async (path) => (await request(server.origin).get(path).set('X-Forwarded-For', from)).status,
      ),
    )

  const running = await startServer({ url, clockSkewMs: 7_200_000 })
  const harvested = await running.newId(from)
  // More than one page of changes comes before it.
  await times(1500, (index) => bans.ban(`10.0.${index >> 8}.${index & 255}`))
  await bans.ban(from, { durationMs: 600_000 })
  await until(async () => `${await answers(running)}` === '403,403')
  const later = await startServer({ url })
  expect(await answers(later)).toEqual([403, 403])
  expect(answerOf(await later.authorize(harvested)).error).toBe('unauthorized_client')
  expect(await bans.list()).toHaveLength(1501)

  await bans.unban(from)
  for (const server of [running, later]) await until(async () => `${await answers(server)}` === '200,400')
})
