import { launchChromium } from '../../harness/chromium'
import { until } from '../../harness/loopback'
import { serveBuild, shows, watchedPage } from './support/site'
import { BUILD_TIMEOUT_MS, toolchain } from './support/toolchains'

let browser, first, second
beforeAll(async () => {
  const build = toolchain('vite-pwa')
  first = await build({ VITE_RELEASE: 'one' })
  second = await build({ VITE_RELEASE: 'two', WORKER_ANSWERS_ALL: 'yes' })
  browser = await launchChromium()
}, BUILD_TIMEOUT_MS)

/** Opens the app, and waits until its worker has filled its cache and taken over. */
async function install(root) {
  const site = await serveBuild(root)
  const { page, problems } = await watchedPage(browser)
  await page.goto(site.origin)
  await page.waitForFunction(() => navigator.serviceWorker.controller)
  return { site, page, problems }
}

describe('a Vite PWA with a Workbox worker', () => {
  it('P11: precaches more pages than the limit allows ids, then signs in and reloads from its cache', async () => {
    const { site, page, problems } = await install(first)
    const cached = await page.evaluate(
      async () => (await (await caches.open((await caches.keys())[0])).keys()).length,
    )
    expect(cached).toBeGreaterThan(130)
    expect(site.events.filter(({ type }) => type === 'id_issued')).toHaveLength(1)

    expect((await page.goto(`${site.origin}/about`)).fromServiceWorker()).toBe(true)
    await shows(page, 'About', 'Signed out')
    await page.getByRole('button').click()
    await shows(page, 'About', 'Hello, ada')
    await page.reload()
    await shows(page, 'About', 'Hello, ada')

    const look = () => [
      document.documentElement.dataset.theme,
      getComputedStyle(document.querySelector('h1')).color,
    ]
    expect(await page.evaluate(look)).toEqual(['light', 'rgb(0, 128, 0)'])
    expect([problems, site.refused]).toEqual([[], []])
  })

  it('updates to the next build, and only then to a changed connectSrc', async () => {
    const { site, page, problems } = await install(first)
    const connectSrc = ['https://api.example']
    const policy = async () => (await page.reload()).headers()['content-security-policy']
    site.deploy({ connectSrc })
    expect(await policy()).not.toContain(connectSrc[0])

    site.deploy({ connectSrc, root: second })
    await page.evaluate(async () => void (await (await navigator.serviceWorker.ready).update()))
    await until(async () => (await policy()).includes(connectSrc[0]), 50_000)
    expect([await page.title(), problems, site.refused]).toEqual(['Shop two', [], []])
  })

  it('names the fix when the worker answers /authorize with the app', async () => {
    const { page } = await install(second)
    await page.getByRole('button').click()
    const status = await page.locator('output', { hasText: '/authorize' }).textContent()
    expect(status).toContain('navigateFallbackDenylist')
  })
})
