// Signing in and out, in each engine: they differ in cookies, history and what they keep of a page.
import { pass } from '../../harness/faulty-proxy'
import { sleep, until } from '../../harness/loopback'
import { hold } from '../support/browser-tests'
import { inEachEngine } from './each-engine'
import { call, expectWorking, post, signedIn, startShop } from './site'

const stateOf = (tab) => tab.run(() => [window.client.isSignedIn, window.client.state.reason ?? 'no reason'])

inEachEngine((browser) => {
  it.each([
    ['code', false],
    ['implicit', true],
  ])('signs in by the %s grant and comes back to the same URL (DPoP: %s)', async (grant, dpop) => {
    const site = await startShop(browser, { client: { grant, dpop } })
    const tab = await site.signIn('/orders/7?sort=new#total')
    expect(await tab.url()).toBe(`${site.origin}/orders/7?sort=new#total`)
    expect(await tab.run(() => window.client.user.id)).toBe('ada')
    await expectWorking(site, tab)
  })

  it.each(['code', 'implicit'])(
    'signs in by the %s grant though a router has left the callback',
    async (grant) => {
      const earlyScript = "if (location.pathname === '/callback') history.replaceState(null, '', '/')"
      const site = await startShop(browser, { client: { grant }, earlyScript })
      const tab = await site.signIn('/orders/7')
      expect(await tab.url()).toBe(`${site.origin}/orders/7`)
      await expectWorking(site, tab)
    },
  )

  it.each([
    ['in place, with one load, on the same site', false, ['/draft']],
    ['by redirect, where cookies are withheld across sites', true, ['/draft', '/authorize', '/callback']],
  ])('signs in after a reload %s, and keeps history.state', async (_how, crossOrigin, pageLoads) => {
    const site = await startShop(browser, { crossOrigin })
    const tab = await site.signIn()
    const length = await tab.run(() => (history.pushState({ scroll: 120 }, '', '/draft'), history.length))
    site.pageLoads.length = 0

    await tab.reload()
    await signedIn(tab)
    expect(await tab.run(() => [location.pathname, history.state, history.length])).toEqual([
      '/draft',
      { scroll: 120 },
      length,
    ])
    expect(site.pageLoads).toEqual(pageLoads)
    await expectWorking(site, tab)
  })

  it.each([false, true])(
    'P10: a logout ends the logins of other tabs (cross-site: %s)',
    async (crossOrigin) => {
      const site = await startShop(browser, { crossOrigin, client: { staySignedIn: true } })
      const first = await site.signIn()
      const second = await site.open()
      expect(await call(second)).toBe(200)

      await second.run(() => window.client.logout())
      await first.waitFor(() => !window.client.isSignedIn)
      expect([await post(first), await stateOf(first)]).toEqual(['signed_out', [false, 'logout']])
      await first.reload()
      await first.waitFor(() => window.isReady)
      expect([await post(first), await post(await site.open()), site.writes]).toEqual([
        'signed_out',
        'signed_out',
        [],
      ])
    },
  )

  it('P10: a logout wins over an earlier login(), unless the person then signs in at the login page', async () => {
    const site = await startShop(browser, { crossOrigin: true })
    const [first, second] = [await site.open(), await site.open()]
    await second.navigate('client.login()')
    await second.shows('Who are you?')
    await first.run(() => window.client.logout())
    await sleep(1500)
    await second.click('#ada')
    await signedIn(second)

    // There is a session now, so this trip shows no page.
    const trip = hold(site.proxies.auth, '/authorize')
    await second.setOff("client.login({ returnTo: '/back' })")
    await trip.arrived
    await first.run(() => window.client.logout())
    await sleep(200)
    trip.release()
    await second.waitFor(() => window.isReady && location.pathname === '/back')
    expect([await stateOf(second), await post(second)]).toEqual([[false, 'logout'], 'signed_out'])
  })

  it('P10: a page that was in the back-forward cache during a logout writes nothing', async () => {
    const site = await startShop(browser, { client: { staySignedIn: true } })
    const cached = await site.signIn()
    // The earliest that an app could act on waking.
    await cached.run(() =>
      addEventListener(
        'pageshow',
        () => window.client.fetch(`${window.api}/write`, { method: 'POST' }),
        true,
      ),
    )
    await cached.goto(`${site.issuer}/elsewhere`)
    const other = await site.open()
    await other.run(() => window.client.logout())
    await other.close()

    // An engine either restores the page or loads it again. Neither may bring the login back.
    await cached.back()
    await cached.waitFor(() => window.isReady)
    expect([await post(cached), site.writes]).toEqual(['signed_out', []])
  })

  it('is still signed in after Back from another site', async () => {
    const site = await startShop(browser)
    const tab = await site.signIn()
    await tab.goto(`${site.issuer}/elsewhere`)
    await tab.back()
    await signedIn(tab)
    await expectWorking(site, tab)
  })

  it.each([false, true])('shows the login page after endSession (cross-site: %s)', async (crossOrigin) => {
    const site = await startShop(browser, { crossOrigin })
    const tab = await site.signIn()
    await tab.navigate('client.logout({ endSession: true })')
    await tab.waitFor((origin) => location.origin === origin && window.isReady, site.origin)
    await tab.navigate('client.login()')
    await tab.shows('Who are you?')
  })

  it('P10: ends the session, and both tabs stay out, in an app that reloads whenever it is signed out', async () => {
    const script = `if (client.isSignedIn) client.subscribe(() => location.reload())
      else if (location.pathname === '/private') client.login()`
    const site = await startShop(browser, { client: { staySignedIn: true }, script })
    const first = await site.signIn()
    const second = await site.open('/private')
    for (const proxy of Object.values(site.proxies))
      proxy.rule = (passage) => sleep(300).then(() => pass(passage))

    await first.setOff('client.logout({ endSession: true })')
    await second.shows('Who are you?')
    await until(() => site.pageLoads.some((path) => path.startsWith('/authorize/logout/')), 40_000)
    await first.waitFor(() => window.isReady)
    expect(await first.run(() => window.client.renew())).toBe(false)
  })

  describe('Back from the login page, in an app that calls login() by itself', () => {
    /** We watch from the server, since to the app a driver's look at its page counts as a person's click. */
    async function goBack(site, tab) {
      const trips = () => site.pageLoads.filter((path) => path === '/authorize').length
      const before = trips()
      site.hasStayed = false
      await tab.setOff('history.back()')
      await until(() => site.hasStayed || trips() > before, 40_000)
      const url = await tab.url()
      expect(trips()).toBe(before)
      return url
    }

    it.each([false, true])('is no trap, and Sign in still works (cross-site: %s)', async (crossOrigin) => {
      const site = await startShop(browser, { crossOrigin })
      const tab = await browser.open(`${site.origin}/elsewhere`)
      await tab.setOff("location.assign('/walled')")
      await until(() => site.pageLoads.includes('/login'), 40_000)
      await tab.shows('Who are you?')
      // The app left unasked, so it gave up its place in the history.
      expect(await goBack(site, tab)).toBe(`${site.origin}/elsewhere`)

      // Here a person asks, so the app keeps its place, and must not leave it again.
      await tab.goto(`${site.origin}/walled?asked`)
      await tab.waitFor(() => sessionStorage.hasWaited)
      await tab.click('#sign-in')
      await tab.shows('Who are you?')
      expect(await goBack(site, tab)).toBe(`${site.origin}/walled?asked`)

      await tab.click('#sign-in')
      await tab.click('#ada')
      await signedIn(tab)
    })
  })
})
