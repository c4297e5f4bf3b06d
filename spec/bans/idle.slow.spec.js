import { banList, redisStore } from 'express-spa-guard'
import request from 'supertest'
import { sleep, until } from '../../harness/loopback'
import { clientOf, startRedis } from '../../harness/redis'
import { pathTo } from '../../harness/redis-proxy'
import { startServer } from '../support/deployment'
import { statuses, times } from '../support/oauth'
import { startSuite } from '../support/suite'

const ADDRESS = '203.0.113.7'
// Longer than a copy of the bans counts as fresh.
const PAUSE_MS = 700

const visit = (origin, path = '/') => request(origin).get(path).set('X-Forwarded-For', ADDRESS)

/** A suite whose commands are noted, and a list of bans that reaches Redis by another way. */
async function start() {
  const redis = await startRedis()
  const path = await pathTo(redis.port)
  const store = redisStore({ client: await clientOf(`redis://127.0.0.1:${path.port}`), timeoutMs: 30_000 })
  const suite = await startSuite({ store })
  await suite.signIn()
  const commands = []
  path.rewrite = (command) => (commands.push(command), command)
  const bans = banList({ store: redisStore({ client: await clientOf(redis.url), timeoutMs: 30_000 }) })
  return { ...suite, path, commands, bans }
}

it('an idle process sends nothing, and applies a ban and its lifting to its next request', async () => {
  const suite = await start()
  await sleep(PAUSE_MS)
  suite.commands.length = 0
  await suite.bans.ban(ADDRESS)
  await sleep(3000)
  expect(suite.commands).toEqual([])
  await visit(suite.host).expect(403)

  await suite.bans.unban(ADDRESS)
  await sleep(PAUSE_MS)
  await visit(suite.auth, '/authorize').expect(400)
})

it('a flood of banned requests costs no more than the checks for changes', async () => {
  const suite = await start()
  await suite.bans.ban(ADDRESS)
  await until(() => visit(suite.host).expect(403))
  suite.commands.length = 0
  const startedAt = performance.now()
  for (let round = 0; round < 10; round++)
    expect(statuses(await times(30, () => visit(suite.host)))).toEqual({ 403: 30 })
  const scripts = suite.commands.filter((command) => command.includes('EVAL'))
  expect(scripts.filter((command) => !command.includes('bans:head'))).toEqual([])
  expect(scripts.length).toBeLessThan(2 + (performance.now() - startedAt) / 400)
})

it('a silent store does not hold back the refusal of an address that is known to be banned', async () => {
  const suite = await start()
  await banList({ store: suite.store }).ban(ADDRESS)
  suite.path.blackHole()
  await sleep(PAUSE_MS)
  await visit(suite.host).timeout(10_000).expect(403)
})

it('does not go by an answer that was sent before a pause', async () => {
  const suite = await start()
  const { banChanges } = suite.store
  let deliver
  const delivery = new Promise((resolve) => (deliver = resolve))
  jest.spyOn(suite.store, 'banChanges').mockImplementationOnce(async (cursor) => {
    const changes = await banChanges(cursor)
    return delivery.then(() => changes)
  })
  const catchingUp = banList({ store: suite.store }).unban('192.0.2.1')
  await until(() => suite.store.banChanges.mock.calls.length > 0)
  await sleep(PAUSE_MS)
  await suite.bans.ban(ADDRESS)

  // The old answer arrives just after the request.
  const { handle } = suite.apps.host
  suite.apps.host.handle = (...args) => (handle.apply(suite.apps.host, args), deliver())
  await visit(suite.host).expect(403)
  await catchingUp
})

it('a process that was frozen applies a ban to the request that woke it', async () => {
  const { url } = await startRedis()
  const server = await startServer({ url })
  await visit(server.origin).expect(200)
  server.child.kill('SIGSTOP')
  await banList({ store: redisStore({ client: await clientOf(url), timeoutMs: 30_000 }) }).ban(ADDRESS)
  const answer = visit(server.origin).then(({ status }) => status)
  await sleep(PAUSE_MS)
  server.child.kill('SIGCONT')
  expect(await answer).toBe(403)
})
