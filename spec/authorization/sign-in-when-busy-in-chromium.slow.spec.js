import { expectWorking, signedIn, skipServersAhead, useChromium } from '../support/browser-tests'

const startSite = useChromium()

it('P13: a new user gets in while the quota is full, though their id expires at the login page', async () => {
  let user
  const site = await startSite({
    auth: {
      clients: [
        {
          clientId: 'shop',
          redirectUris: [/http:\/\/127\.0\.0\.1:\d+\/callback/],
          consent: false,
          quota: { limit: 10, windowMs: 3_600_000 },
          shares: { address: 0.1, user: 1 },
          signInWhenBusy: true,
        },
      ],
      lifetimes: { pendingMs: 3_600_000 },
      getUser: () => user,
      login: (req, res, { resumeUrl }) => res.send(`<a href="${resumeUrl}">Sign in</a>`),
    },
  })
  async function reachLoginPage() {
    const page = await site.open(site.context)
    await page.evaluate(() => void globalThis.client.login())
    await page.getByText('Sign in').waitFor()
    return page
  }
  await reachLoginPage()
  const page = await reachLoginPage()
  expect(site.events.filter(({ type }) => type === 'login_deferred')).toHaveLength(1)

  skipServersAhead(11 * 60_000)
  user = 'ada'
  await page.getByText('Sign in').click()
  await signedIn(page)
  expect(site.events).toContainEqual(expect.objectContaining({ type: 'id_refused', reason: 'expired' }))
  await expectWorking(site, page)
})
