import { startServer } from '../support/deployment'
import { honestLoad } from '../support/honest-load'
import { until } from '../../harness/loopback'
import { answerOf, claimsOf } from '../support/oauth'
import { startCluster, startRedis, startReplicaOf, startSentinelOf } from '../../harness/redis'

const NO_HARM = { doubleSpends: 0, falseAlarms: 0, hung: 0, unexpected: [] }

/** Runs `fault` in the midst of honest traffic over two processes, and counts the harm. */
async function underLoad(config, fault) {
  const servers = await Promise.all([startServer(config), startServer(config)])
  const load = honestLoad(servers)
  await load.sees('served', 150)
  await fault(load, servers)
  // Each process finds its way back by itself.
  for (const server of servers) if (!server.child.killed) await until(() => server.signIn(), 40_000)
  await load.sees('served', 150)
  await load.stop()
  const falseAlarms = servers.flatMap((server) => server.alarms()).length

  // Then a copycat tries all that was spent, newest first, since that is what a fault could lose.
  const [survivor] = servers
  const reused = { ids: 0, tokens: 0 }
  for (const id of load.spent.ids) reused.ids += 'code' in answerOf(await survivor.authorize(id))
  for (const token of load.spent.tokens.toReversed()) reused.tokens += (await survivor.call(token)).ok

  const runs = servers.flatMap((server) => server.runs())
  const doubleSpends = runs.length - new Set(runs).size + reused.ids + reused.tokens
  return { ...load.counts, doubleSpends, falseAlarms, unexpected: load.unexpected }
}

describe('P7, under load', () => {
  it('Redis is killed and restarts from its log', async () => {
    const redis = await startRedis('appendonly yes\nappendfsync always')
    const harm = await underLoad({ url: redis.url }, async (load) => {
      await redis.kill()
      await load.sees('unavailable', 30)
      await redis.start()
    })
    expect(harm).toMatchObject({ ...NO_HARM, signedOut: 0 })
  })

  it('Redis is killed and restarts empty', async () => {
    const redis = await startRedis()
    const harm = await underLoad({ url: redis.url }, async (load) => {
      await redis.kill()
      await load.sees('unavailable', 30)
      await redis.start()
    })
    expect(harm).toMatchObject(NO_HARM)
  })

  it('Redis freezes and thaws', async () => {
    const redis = await startRedis()
    const harm = await underLoad({ url: redis.url }, async (load) => {
      redis.signal('SIGSTOP')
      await load.sees('unavailable', 60)
      redis.signal('SIGCONT')
    })
    expect(harm).toMatchObject({ ...NO_HARM, signedOut: 0 })
  })

  it('Redis is emptied', async () => {
    const redis = await startRedis()
    expect(await underLoad({ url: redis.url }, () => redis.command('FLUSHALL'))).toMatchObject(NO_HARM)
  })

  it("Redis's scripts are flushed, and nobody notices", async () => {
    const redis = await startRedis()
    const harm = await underLoad({ url: redis.url }, () => redis.command('SCRIPT', 'FLUSH'))
    expect(harm).toMatchObject({ ...NO_HARM, signedOut: 0 })
  })

  it('Redis reaches maxmemory', async () => {
    const redis = await startRedis('maxmemory 8mb')
    const harm = await underLoad({ url: redis.url }, async (load) => {
      await redis.command('SETRANGE', 'ballast', 9_000_000, 'x')
      await load.sees('unavailable', 30)
      await redis.command('DEL', 'ballast')
    })
    expect(harm).toMatchObject({ ...NO_HARM, signedOut: 0 })
  })

  it.each([5, 6])('Sentinel promotes a replica, with node-redis %d', async (nodeRedis) => {
    const master = await startRedis()
    const replica = await startReplicaOf(master)
    const sentinel = await startSentinelOf(master)
    await until(async () =>
      /master-link-status\nok/.test(await sentinel.command('SENTINEL', 'REPLICAS', 'main')),
    )
    const harm = await underLoad({ nodeRedis, sentinelPort: sentinel.port }, async () => {
      await master.kill()
      await until(async () => (await replica.command('ROLE')).startsWith('master'))
    })
    expect(harm).toMatchObject(NO_HARM)
  })

  it.each([{ nodeRedis: 5 }, { nodeRedis: 6 }, { nodeRedis: 6, slices: 24 }, { ioredis: true, slices: 24 }])(
    'Cluster promotes a replica, with %j',
    async (config) => {
      const nodes = await startCluster(1)
      for (const replica of nodes.slice(3)) {
        await until(async () => (await replica.command('INFO', 'replication')).includes('link_status:up'))
      }
      const harm = await underLoad({ ...config, clusterUrl: nodes[5].url }, async (load) => {
        const keys = await Promise.all(nodes.map((node) => node.command('KEYS', '*{shop}*')))
        await nodes[keys.findIndex(Boolean)].kill()
        await load.sees('unavailable', 30)
      })
      expect(harm).toMatchObject(NO_HARM)
    },
  )

  it('an API process is killed in the middle of requests', async () => {
    const harm = await underLoad({ url: (await startRedis()).url }, async (load, [survivor, victim]) => {
      const { lanes } = await survivor.signIn({ lanes: 2, user: 'mid-request' })
      const unanswered = victim
        .call(lanes[0], { path: '/orders/never', attempt: 'a' })
        .catch((error) => error)
      await victim.printed(new RegExp(`ran ${claimsOf(lanes[0]).jti}`))
      await victim.kill()
      expect((await unanswered).code).toBe('ECONNRESET')
      expect((await survivor.call(lanes[0], { attempt: 'a' })).body.reason).toBe('retransmitted')
      await survivor.call(lanes[1]).expect(200)
    })
    expect(harm).toMatchObject({ ...NO_HARM, signedOut: 0 })
  })
})
