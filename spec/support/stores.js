import { randomUUID } from 'node:crypto'
import { memoryStore, redisStore } from 'express-spa-guard'
import { clientOf, startRedis } from './redis'

export const uniquePrefix = () => `${randomUUID()}:`

/** Runs the same tests on both stores. `newStore()` gives an empty one. */
export function onBothStores(title, defineTests) {
  describe(`${title}, in memory`, () => defineTests(() => memoryStore()))

  describe(`${title}, on Redis`, () => {
    let client
    beforeAll(async () => {
      client = await clientOf((await startRedis()).url)
    })
    defineTests(() => redisStore({ client, prefix: uniquePrefix() }))
  })
}
