import { redisStore } from 'express-spa-guard'
import { clientOf, startRedis } from '../../harness/redis'
import { caller } from '../slices/support'
import { uniquePrefix } from '../support/stores'
import { spyOnWarnings } from '../support/suite'

it.each([undefined, 24])(
  'P9: with slices: %s, first screens stop where light callers need the room',
  async (slices) => {
    spyOnWarnings()
    const client = await clientOf((await startRedis()).url)
    const store = redisStore({ client, prefix: uniquePrefix(), slices, timeoutMs: 30_000 })
    // Little is 20 and a screen is 50. Screens stop at 8,200.
    const options = { limit: 10_000, share: 1000, crowd: true }
    const outcomes = []
    for (const [user, cost] of [...Array(8).fill(1000), 140, 50, 21, 20].entries()) {
      const call = await caller(store, `${user}`, options)
      outcomes.push((await call(store, { cost })).outcome)
    }
    expect(outcomes).toEqual([...Array(10).fill('admitted'), 'over-quota', 'admitted'])
  },
)
