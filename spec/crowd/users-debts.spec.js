// What users take from the last fifth is remembered for 60 windows.
import { memoryStore } from 'express-spa-guard'
import { WINDOW_MS as WINDOW } from '../../bench/support/crowd-run'
import { callsAt, loginsAt } from '../../bench/support/store-targets'
import { crowdOfUsers } from '../../lib/stores/crowd'
import { times } from '../support/oauth'
import { uniquePrefix } from '../support/stores'
import { isAdmitted, storesOnOneClock } from './stores'

const { clock, onRedis, redis } = storesOnOneClock()
const STORES = { memory: () => memoryStore(), Redis: onRedis }

const admitted = async (count, attempt) => (await times(count, attempt)).filter(isAdmitted).length

/** At the default limits. `fillTo(count)` starts a new window, and takes that much as strangers. */
function apiAt(store) {
  const call = callsAt(store)
  const stranger = callsAt(store, { share: 30_000, crowd: false })
  return {
    call,
    screen: (user, calls = 40) => admitted(calls, () => call({ user })),
    async fillTo(cost, after = 2 * WINDOW) {
      clock.now += after
      expect(isAdmitted(await stranger({ user: 'strangers', cost }))).toBe(true)
    },
  }
}

describe.each(Object.entries(STORES))('in %s', (_, newStore) => {
  describe('P9: at the API', () => {
    it.each([
      [24_450, 30],
      [25_470, 30],
      [25_480, 20],
      [25_500, 15],
      [28_485, 15],
      [28_490, 10],
      [28_500, 6],
      [29_996, 4],
    ])('with %d taken, a newcomer gets %d calls', async (count, calls) => {
      const { fillTo, screen } = apiAt(newStore())
      await fillTo(count)
      expect(await screen('ada')).toBe(calls)
    })

    it('a user gets a screen once in 60 windows, and little in each', async () => {
      const { fillTo, screen } = apiAt(newStore())
      await fillTo(27_000)
      expect([await screen('ada'), await screen('grace')]).toEqual([15, 15])
      await fillTo(27_000, 58 * WINDOW)
      expect(await screen('ada')).toBe(6)
      await fillTo(27_000, 2 * WINDOW + 1)
      expect([await screen('ada'), await screen('grace')]).toEqual([9, 15])
    })

    it('what a user took under four fifths counts in that window, and is no debt', async () => {
      const { fillTo, screen, call } = apiAt(newStore())
      await fillTo(23_900)
      await call({ user: 'ada', cost: 100 })
      expect(await screen('ada')).toBe(0)
      await fillTo(27_000)
      expect(await screen('ada')).toBe(15)
    })

    it('a call that only credit can admit is told when the debt ends', async () => {
      const { fillTo, screen, call } = apiAt(newStore())
      await fillTo(27_000)
      await screen('ada')
      await fillTo(27_000, 60 * WINDOW - 1000)
      expect((await call({ user: 'ada', cost: 10 })).usages[1]).toMatchObject({ crowd: true, resetMs: 1000 })
      clock.now += 1001
      expect(isAdmitted(await call({ user: 'ada', cost: 10 }))).toBe(true)
    })
  })

  describe('P9: at login', () => {
    // Little is 1, and the last tenth starts at 45.
    function loginsWithADebtor() {
      const login = loginsAt(newStore(), { limit: 50 })
      let strangers = 0
      const fillTo = async (count, after = 2 * WINDOW) => {
        clock.now += after
        expect(await admitted(count, () => login({ user: `stranger ${strangers++}` }))).toBe(count)
      }
      return { login, fillTo, isServed: async (user) => isAdmitted(await login({ user })) }
    }

    it('a debt does not matter while the quota has not been full', async () => {
      const { fillTo, isServed } = loginsWithADebtor()
      for (let window = 0; window < 3; window++) {
        await fillTo(48)
        expect(await isServed('ada')).toBe(true)
      }
    })

    it('once it has been full, the last tenth is kept from debtors for 60 windows', async () => {
      const { fillTo, isServed } = loginsWithADebtor()
      await fillTo(49)
      expect(await isServed('ada')).toBe(true)
      await fillTo(44)
      expect(await isServed('ada')).toBe(true)
      await fillTo(45, 57 * WINDOW)
      expect([await isServed('ada'), await isServed('grace')]).toEqual([false, true])
      clock.now += WINDOW / 2
      expect(await isServed('ada')).toBe(false)
      await fillTo(45, WINDOW)
      expect(await isServed('ada')).toBe(true)
    })

    it('a crowd cannot hide that it was full by letting an address take the last place', async () => {
      const { login, fillTo, isServed } = loginsWithADebtor()
      await fillTo(48)
      await login({ user: 'ada' })
      expect(isAdmitted(await login({}))).toBe(true)
      await fillTo(45)
      expect(await isServed('ada')).toBe(false)
    })
  })
})

it("P8: a debt is a field of the user's key, is written only past four fifths, and expires", async () => {
  const prefix = uniquePrefix()
  const { fillTo, call } = apiAt(onRedis(prefix))
  await fillTo(23_999)
  await call({ user: 'ada' })
  const [key] = await redis().keys(`${prefix}*u:ada`)
  expect(await redis().hKeys(key)).toEqual(['user:60000'])
  await call({ user: 'ada' })
  expect(await redis().hKeys(key)).toEqual(['user:60000', 'api-debt:3600000'])
  expect(await redis().pExpireTime(key)).toBe(clock.now + 63 * WINDOW + 1)
})

it("P8: in memory, the debts of the API's users take no room from the quotas", async () => {
  const store = memoryStore({ maxEntries: 20 })
  async function call(user, cost) {
    await store.openFamily('shop', { familyId: user, user, idleMs: WINDOW, lifetimeMs: WINDOW })
    const own = { name: 'user', subject: user, limit: 800, windowMs: WINDOW, cost }
    const shared = { ...own, name: 'client', subject: 'shop', limit: 1000 }
    const token = { familyId: user, user, generation: 0, lane: 0, position: 0, expiresAt: clock.now + WINDOW }
    const charges = [own, { ...shared, crowd: crowdOfUsers(own, shared, true) }]
    return store.spendAccessToken('shop', { ...token, attempt: '0123456789abcdef', charges })
  }
  await call('greedy', 800)
  for (let user = 0; user < 15; user++) expect(isAdmitted(await call(`${user}`, 1))).toBe(true)
})
