import { redisStore } from 'express-spa-guard'
import { clientOf, startRedis } from '../../harness/redis'
import { redisOnOurClock, uniquePrefix } from '../support/stores'

export const isAdmitted = ({ outcome }) => outcome === 'admitted'

/** For the tests of one file: both stores read `clock.now`. `redis()` is the raw client. */
export function storesOnOneClock() {
  const clock = { now: 0 }
  let redis
  beforeAll(async () => {
    redis = await clientOf((await startRedis()).url)
  })
  beforeEach(() => {
    clock.now = Date.UTC(2040, 0, 1)
    jest.spyOn(Date, 'now').mockImplementation(() => clock.now)
  })
  const onRedis = (prefix = uniquePrefix()) =>
    redisStore({ client: redisOnOurClock(redis, () => clock.now), prefix, timeoutMs: 30_000 })
  return { clock, onRedis, redis: () => redis }
}
