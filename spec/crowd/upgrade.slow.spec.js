import path from 'node:path'
import { redisStore } from 'express-spa-guard'
import { callsAt } from '../../bench/support/store-targets'
import { releasedPackage } from '../../harness/released'
import { redisOnOurClock, uniquePrefix } from '../support/stores'
import { isAdmitted, storesOnOneClock } from './stores'

const { clock, redis } = storesOnOneClock()

it('a process of 0.2.0 shares the windows, keeps its own rule, and leaves debts alone', async () => {
  const released = require(path.join(await releasedPackage('0.2.0'), 'dist/index.js'))
  const options = {
    client: redisOnOurClock(redis(), () => clock.now),
    prefix: uniquePrefix(),
    timeoutMs: 30_000,
  }
  const [before, now] = [released.redisStore(options), redisStore(options)]
  const fill = () => callsAt(before, { share: 30_000 })({ user: 'strangers', cost: 24_500 })
  async function screenAt(store) {
    let served = 0
    while (isAdmitted(await callsAt(store)({ user: 'ada' }))) served++
    return served
  }

  await fill()
  expect([await screenAt(before), await screenAt(now), await screenAt(before)]).toEqual([6, 9, 0])
  clock.now += 120_000
  await fill()
  expect([await screenAt(before), await screenAt(now)]).toEqual([6, 6])
}, 240_000)
