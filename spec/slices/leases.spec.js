// The app's quota under slices. One server serves here, since leases do not care where their parts are.
import { redisStore } from 'express-spa-guard'
import fc from 'fast-check'
import { sleep, until } from '../../harness/loopback'
import { clientOf, startRedis } from '../../harness/redis'
import { tally, times } from '../support/oauth'
import { redisOnOurClock, uniquePrefix } from '../support/stores'
import { spyOnWarnings } from '../support/suite'
import { caller, callers, HOUR, untilRefused } from './support'

const APP = { name: 'client', subject: 'shop' }

let redis, warnings, prefix
beforeAll(async () => {
  redis = await clientOf((await startRedis()).url)
})
beforeEach(() => {
  warnings = spyOnWarnings()
  prefix = uniquePrefix()
})

/** Each store stands for a process. */
const newStore = (options) => redisStore({ client: redis, prefix, slices: 24, timeoutMs: 30_000, ...options })
const outcomes = (results) => tally(results.map(({ outcome }) => outcome))
const usedOf = async (store) => (await store.readCounts('shop', APP))[0]?.used ?? 0

it('warns that slices are no use on one server, and refuses a number that is none', () => {
  newStore()
  expect(warnings()).toEqual([expect.stringMatching(/^SPA_GUARD_SLICES .*Cluster client/)])
  expect(() => newStore({ slices: 1.5 })).toThrow('slices must be a whole number from 2 to 1024')
})

it('P5: gives one user the whole quota and no more, with a lease for few of the calls', async () => {
  const store = newStore()
  const call = await caller(store, 'ada', { limit: 1000, share: 2000 })
  const sent = jest.spyOn(redis, 'sendCommand')
  const { served, refusal } = await untilRefused(() => call())
  expect(served).toBe(1000)
  expect(refusal.usages).toMatchObject([
    { used: 1000, exceeded: false },
    { used: 1000, exceeded: true },
  ])
  const leases = sent.mock.calls.flatMap(([command]) =>
    command.filter((word) => /quota\.\d+\}:lease:/.test(word)),
  )
  expect(leases.length / 6).toBeLessThan(80)
})

it('P5: never passes the limit when processes race for it, and gives nine tenths', async () => {
  const stores = [newStore(), newStore(), newStore({ slices: 5 }), newStore({ slices: undefined })]
  const users = await callers(stores[0], 30, { limit: 500 })
  const served = await times(users.length, async (index) => {
    const call = (turn) => users[index](stores[(index + turn) % stores.length], { cost: 1 + (index % 3) })
    const { served } = await untilRefused((turn) => call(turn).catch(() => ({ outcome: 'unavailable' })))
    return served * (1 + (index % 3))
  })
  const total = served.reduce((a, b) => a + b)
  expect(total).toBeLessThanOrEqual(500)
  expect(total).toBeGreaterThanOrEqual(450)
})

it('P5: leases no more than the limit to processes that all ask at once', async () => {
  const users = await callers(newStore(), 8, { limit: 100 })
  const results = await times(8, (index) => users[index](newStore(), { cost: 30 }).catch(() => ({})))
  expect(outcomes(results).admitted ?? 0).toBeLessThanOrEqual(3)
  expect(await usedOf(newStore())).toBeLessThanOrEqual(100)
})

it("P6: a flood that the user's own quota refuses takes nothing from the others", async () => {
  const store = newStore()
  const options = { limit: 30, share: 5 }
  const [flooder, other] = [await caller(store, 'mallory', options), await caller(store, 'ada', options)]
  const flood = times(32, () => flooder())
  expect((await other()).outcome).toBe('admitted')
  expect(outcomes(await flood)).toEqual({ admitted: 5, 'over-quota': 27 })
})

it.each([10, 1000])(
  'P6: a flood of calls that cost %d each cannot lease the quota away from other processes',
  async (cost) => {
    const store = newStore()
    const flooder = await caller(store, 'mallory', { limit: 100, share: 10 })
    await times(32, () => flooder(store, { cost }))
    expect(await usedOf(store)).toBeLessThanOrEqual(25)
  },
)

it('P9: keeps the last fifth for light users, and tells the others when to come back', async () => {
  const store = newStore()
  const options = { limit: 1000, share: 100, crowd: true }
  const greedy = await callers(store, 10, options)
  const { served, refusal } = await untilRefused((turn) => greedy[turn % 10]())
  expect(served).toBe(800)
  expect(refusal.usages[1]).toMatchObject({ exceeded: true, crowd: true, used: 800 })
  expect(refusal.usages[1].resetMs / HOUR).toBeCloseTo(1, 1)
  expect((await (await caller(store, 'light', options))(newStore())).outcome).toBe('admitted')
})

it('gives back what it did not spend, but not to a part that has lost the lease', async () => {
  const store = newStore()
  const call = await caller(store, 'ada', { windowMs: 30_000 })
  const spendSome = async () => {
    for (let each = 0; each < 20; each++) await call()
    // Then the process surely holds more than it has spent.
    await until(async () => (await call()).usages[1].used < (await usedOf(store)))
    return (await call()).usages[1].used
  }
  const spent = await spendSome()
  await until(async () => (await usedOf(store)) === spent)

  await spendSome()
  await redis.del(await redis.keys(`${prefix}*:lease:*`))
  const counted = await usedOf(store)
  await sleep(1200)
  expect(await usedOf(store)).toBe(counted)
})

it('P5: counts the calls from before slices, and those of processes that have none yet', async () => {
  const [before, after] = [newStore({ slices: undefined }), newStore()]
  const options = { limit: 100, share: 200 }
  const [atHome, inSlice] = [await caller(before, 'ada', options), await caller(after, 'bob', options)]
  for (let each = 0; each < 60; each++) await atHome(before)
  expect((await inSlice(after)).usages[1].used).toBe(61)
  const { served } = await untilRefused((turn) => (turn % 2 ? inSlice(after) : atHome(before)))
  expect(served).toBeLessThanOrEqual(39)
  expect(served).toBeGreaterThanOrEqual(30)
})

it('reads and resets the counts from a store that has no slices, as the command does', async () => {
  const [store, command] = [newStore(), newStore({ slices: undefined })]
  const call = await caller(store, 'ada', { limit: 10, share: 20, windowMs: 30_000 })
  await untilRefused(() => call())
  const user = { name: 'user', subject: 'ada' }
  expect([await usedOf(command), (await command.readCounts('shop', user))[0].used]).toEqual([10, 10])
  await command.resetCounts('shop', APP)
  await command.resetCounts('shop', user)
  expect(await usedOf(command)).toBe(0)
  const { usages } = await until(async () => {
    const result = await call()
    return result.outcome === 'admitted' && result
  })
  expect(usages).toMatchObject([{ used: 1 }, { used: 1 }])
  expect(await usedOf(command)).toBeGreaterThan(0)
})

describe('as time passes', () => {
  const WINDOW = 60_000
  beforeEach(() => {
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'clearImmediate', 'queueMicrotask'] })
  })
  afterEach(() => jest.useRealTimers())

  const onFakeClock = () => newStore({ client: redisOnOurClock(redis, () => Date.now()) })
  async function pass(ms, store) {
    jest.advanceTimersByTime(ms)
    // Behind whatever leases were given back.
    await usedOf(store)
  }

  it('P5: no interval admits more than the limit, and a call fits once Retry-After has passed', async () => {
    const step = fc.record({
      process: fc.nat(2),
      calls: fc.integer({ min: 1, max: 12 }),
      pauseMs: fc.constantFrom(0, 300, 1900, 2100, 9000),
    })
    let refusals = 0
    const holds = async (steps) => {
      prefix = uniquePrefix()
      const stores = [onFakeClock(), onFakeClock(), onFakeClock()]
      const call = await caller(stores[0], 'ada', { limit: 40, share: 1000, windowMs: WINDOW })
      const admittedAt = []
      for (const { process, calls, pauseMs } of steps) {
        await pass(pauseMs, stores[0])
        for (let each = 0; each < calls; each++) {
          const { outcome, usages } = await call(stores[process])
          if (outcome !== 'admitted' && ++refusals % 2 === 0) continue
          if (outcome !== 'admitted') {
            await pass(usages[1].resetMs + 1, stores[0])
            expect((await call(stores[process])).outcome).toBe('admitted')
          }
          admittedAt.push(Date.now())
        }
      }
      for (const [index, at] of admittedAt.slice(40).entries())
        expect(at - admittedAt[index]).toBeGreaterThan(WINDOW)
    }
    await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 15, maxLength: 20 }), holds), {
      seed: 24,
      numRuns: 3,
    })
    expect(refusals).toBeGreaterThan(5)
  })

  it('P5: never refuses a steady caller at nine tenths of the quota', async () => {
    const stores = [onFakeClock(), onFakeClock()]
    const call = await caller(stores[0], 'ada', { limit: 100, share: 1000, windowMs: WINDOW })
    const results = []
    for (let turn = 0; turn < 200; turn++) {
      results.push(await call(stores[turn % 2]))
      await pass(Math.ceil(WINDOW / 90), stores[0])
    }
    expect(outcomes(results)).toEqual({ admitted: 200 })
  })
})
