import { banList, redisStore } from 'express-spa-guard'
import request from 'supertest'
import { freePort, until } from '../../harness/loopback'
import { startScript } from '../../harness/processes'
import { clientOf, startCluster, startRedis, startSentinelOf } from '../../harness/redis'
import { startSuite } from '../support/suite'

let redis
beforeAll(async () => {
  redis = await startRedis()
})

async function cli(args, REDIS_URL = redis.url) {
  const running = startScript('lib/cli/main.ts', { REDIS_URL }, ...args.split(' '))
  return { code: await running.exited, output: running.output() }
}
const json = async (args, url) => JSON.parse((await cli(`${args} --json`, url)).output)

it('adds, lists and lifts bans that a running host obeys', async () => {
  const suite = await startSuite({ store: redisStore({ client: await clientOf(redis.url) }) })
  const status = async () =>
    (await request(suite.host).head('/').set('X-Forwarded-For', '203.0.113.7')).status

  const ban = await json('ban 203.0.113.0/24 --for 2h --reason scraping')
  expect(ban).toMatchObject({
    address: '203.0.113.0/24',
    reason: 'scraping',
    expiresAt: ban.bannedAt + 7_200_000,
  })
  await until(async () => (await status()) === 403)
  expect(await json('list')).toEqual([ban])
  expect(await cli('list')).toEqual({
    code: 0,
    output: expect.stringMatching(/^203\.0\.113\.0\/24\tuntil 2.*Z\tscraping\n$/),
  })
  expect(await json('list --prefix other:')).toEqual([])

  expect((await cli('unban 203.0.113.7')).output).toContain('No ban is on exactly 203.0.113.7')
  expect(await json('unban 203.0.113.0/24')).toEqual({ address: '203.0.113.0/24', lifted: true })
  await until(async () => (await status()) === 200)
})

it("revokes a user's logins", async () => {
  const suite = await startSuite({ store: redisStore({ client: await clientOf(redis.url) }) })
  const { lanes } = await suite.signIn({ lanes: 2 })
  expect((await cli('revoke ada --client blog')).output).toBe('That user has no logins.\n')
  await suite.call(lanes[0]).expect(200)
  expect(await json('revoke ada')).toEqual({ userId: 'ada', clientIds: ['shop'] })
  await suite.call(lanes[1]).expect(401)
})

it('reaches a cluster, and a master behind a sentinel', async () => {
  const [node] = await startCluster()
  const ban = await json('ban 192.0.2.1 --cluster', node.url)
  expect(await json('list --cluster', node.url)).toEqual([ban])

  const master = await startRedis()
  await cli('ban 192.0.2.2 --sentinel main', (await startSentinelOf(master)).url)
  expect(await banList({ store: redisStore({ client: await clientOf(master.url) }) }).list()).toMatchObject([
    { address: '192.0.2.2' },
  ])
})

it.each([
  ['--help', 0, 'Usage: express-spa-guard'],
  ['constructor', 2, 'Give one of these commands: list, ban, unban, revoke'],
  ['ban', 2, 'ban takes an address or CIDR'],
  ['ban shop.example', 2, 'must be an IP address or a CIDR'],
  ['ban 192.0.2.1 --for 10', 2, '--for takes a whole number and a unit'],
  ['list --for 1h', 2, 'list does not take --for'],
  ['list --colour --json', 2, '{"error":"Unknown option'],
  ['list --url localhost', 2, 'must look like redis://'],
])('%s exits with %d and explains', async (args, code, message) => {
  expect(await cli(args)).toEqual({ code, output: expect.stringContaining(message) })
})

it('says that Redis is missing without showing its password', async () => {
  const { code, output } = await cli('list', `redis://:hunter2@127.0.0.1:${await freePort()}`)
  expect([code, output]).toEqual([1, expect.stringContaining('Cannot connect to Redis at 127.0.0.1')])
  expect(output).not.toContain('hunter2')
  expect((await cli('list', '')).output).toContain('Set REDIS_URL')
})
