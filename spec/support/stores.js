import { randomUUID } from 'node:crypto'
import { memoryStore, redisStore } from 'express-spa-guard'
import { clientOf, startRedis } from '../../harness/redis'

export const uniquePrefix = () => `${randomUUID()}:`

/** Runs the same tests on both stores. `newStore(options)` gives an empty one; the options are for Redis's. */
export function onBothStores(title, defineTests) {
  describe(`${title}, in memory`, () => defineTests(() => memoryStore()))

  describe(`${title}, on Redis`, () => {
    let client
    beforeAll(async () => {
      client = await clientOf((await startRedis()).url)
    })
    defineTests((options) => redisStore({ client, prefix: uniquePrefix(), ...options }))
  })
}

/** Real Redis runs the real scripts, with our time in place of its own. */
export const redisOnOurClock = (redis, clock) => ({
  isOpen: true,
  on() {},
  listenerCount: () => 1,
  withTypeMapping() {},
  async sendCommand([command, source, ...args]) {
    if (command === 'EVALSHA') throw new Error('NOSCRIPT')
    const now = clock()
    const time = `{ ${Math.floor(now / 1000)}, ${(now % 1000) * 1000} }`
    return redis.sendCommand([command, source.replace("redis.call('TIME')", time), ...args])
  },
})
