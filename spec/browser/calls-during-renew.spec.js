import { until } from '../../harness/loopback'
import { expectWorking, hold, revokedLogins, useChromium } from '../support/browser-tests'

const startSite = useChromium()
let site, page, runs, held

/** With one lane, so that one write is on its way and two wait behind it. */
beforeEach(async () => {
  site = await startSite({ client: { lanes: 1 } })
  page = await site.signIn(site.context)
  runs = []
  site.routes.post('/note/:n', (req, res) => (runs.push(`${req.params.n} as ${req.auth.userId}`), res.end()))
  held = hold(site.proxies.api, '/note/1')
  await page.evaluate(() => {
    const write = (n) =>
      client.fetch(`${api}/note/${n}`, { method: 'POST' }).then(
        ({ status }) => status,
        ({ code }) => code,
      )
    window.outcomes = Promise.all([1, 2, 3].map(write))
  })
  await held.arrived
})

it('P4: each runs once, and the old login ends only when its last call has', async () => {
  for (let count = 0; count < 3; count++) expect(await page.evaluate(() => client.renew())).toBe(true)
  await until(() => runs.length === 2)
  held.release()
  expect(await page.evaluate(() => window.outcomes)).toEqual([200, 200, 200])
  expect(runs).toEqual(['2 as ada', '3 as ada', '1 as ada'])
  await until(() => revokedLogins(site).length === 3)
  await expectWorking(site, page)
})

it('none is sent as another user', async () => {
  site.user = 'bob'
  expect(await page.evaluate(async () => [await client.renew(), client.user.id])).toEqual([true, 'bob'])
  held.release()
  expect(await page.evaluate(() => window.outcomes)).toEqual([200, 'signed_out', 'signed_out'])
  expect(runs).toEqual(['1 as ada'])
  await expectWorking(site, page)
})
