import { redisStore } from 'express-spa-guard'
import { startCluster, startRedis, startSentinelOf } from '../../harness/redis'
import { CLIENTS, connectClient, TOPOLOGIES } from '../support/redis-clients'
import { storeContract } from '../support/store-contract'
import { uniquePrefix } from '../support/stores'

const servers = {}
beforeAll(async () => {
  servers.standalone = await startRedis()
  servers.Sentinel = await startSentinelOf(await startRedis())
  servers.Cluster = (await startCluster())[0]
})

describe.each(CLIENTS)('the store contract: %s', (library) => {
  describe.each(TOPOLOGIES)('%s', (topology) => {
    let client
    beforeAll(async () => {
      // Two options that change how ioredis sends a command.
      const options = library === 'ioredis 6' && { keyPrefix: 'a[1]*:', enableAutoPipelining: true }
      client = await connectClient(library, topology, { port: servers[topology].port, ...options })
    })
    storeContract(() => redisStore({ client, prefix: uniquePrefix(), timeoutMs: 10_000 }))
  })
})
