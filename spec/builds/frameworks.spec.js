import { launchChromium } from '../../harness/chromium'
import { serveBuild, shows, watchedPage } from './support/site'
import { BUILD_TIMEOUT_MS, toolchain } from './support/toolchains'

let browser
beforeAll(async () => {
  browser = await launchChromium()
})

describe.each([
  ['angular', '/about'],
  ['sveltekit', '/about'],
  ['next', '/about/'],
  // This page is not prerendered, and the home page is.
  ['nuxt', '/about/team'],
])('the default build of %s', (name, deepLink) => {
  let root
  beforeAll(async () => {
    root = await toolchain(name)()
  }, BUILD_TIMEOUT_MS)

  it('P11: is styled, and hydrates', async () => {
    const site = await serveBuild(root)
    const { page, problems } = await watchedPage(browser)
    await page.goto(site.origin)
    await shows(page, 'Home', 'Signed out')
    await page.waitForFunction(
      () => getComputedStyle(document.querySelector('h1')).color === 'rgb(0, 128, 0)',
    )

    // A link that the router did not handle would load a new document.
    await page.evaluate(() => (window.isSameDocument = true))
    await page.getByRole('link').click()
    await shows(page, 'About', 'Signed out')
    expect(await page.evaluate(() => window.isSameDocument)).toBe(true)
    expect([problems, site.refused]).toEqual([[], []])
  })

  it('opens a deep link, and is still there after a login and after a reload', async () => {
    const site = await serveBuild(root)
    const { page, problems } = await watchedPage(browser)
    await page.goto(site.origin + deepLink)
    await shows(page, 'About', 'Signed out')

    await page.getByRole('button').click()
    await shows(page, 'About', 'Hello, ada')
    expect(page.url()).toBe(site.origin + deepLink)

    await page.reload()
    await shows(page, 'About', 'Hello, ada')
    expect([page.url(), problems, site.refused]).toEqual([site.origin + deepLink, [], []])
  })
})
