// The slow calls here are not answered until the test says so. bench/slow-calls.ts has the timings.
import { launchChromium } from '../../harness/chromium'
import { pass } from '../../harness/faulty-proxy'
import { signInOverHttp2 } from '../../harness/http2-site'
import { sleep, until } from '../../harness/loopback'
import { releasedPackage } from '../../harness/released'
import { call, latch, loseAnswer, post, skipPageAhead } from '../support/browser-tests'

let browser, site, page, slowRuns, slowAnswers, sizes
beforeAll(async () => {
  browser = await launchChromium()
})

async function start(options) {
  ;[site, page] = await signInOverHttp2(browser, options)
  ;[slowRuns, slowAnswers, sizes] = [[], latch(), []]
  site.routes.all('/slow/:n', (req, res) => {
    slowRuns.push(req.params.n)
    void slowAnswers.opened.then(() => res.end())
  })
  site.routes.all(['/read', '/write'], (req, res) => res.end())
  site.proxies.auth.rule = noteSize
}

async function noteSize({ forward, reply }) {
  const answer = await forward()
  sizes.push(JSON.parse(answer.body).lane_tokens.length + 1)
  reply(answer)
}

const startSlowCalls = (count, method = 'GET') =>
  page.evaluate(
    ([length, method]) => {
      const slow = (_, n) => client.fetch(`${api}/slow/${n}`, { method }).then(({ status }) => status)
      window.slow = Promise.all(Array.from({ length }, slow))
    },
    [count, method],
  )

async function expectEachRanOnce(count) {
  slowAnswers.open()
  expect(await page.evaluate(() => window.slow)).toEqual(Array(count).fill(200))
  expect([slowRuns.length, new Set(slowRuns).size]).toEqual([count, count])
  expect(site.events.filter(({ type }) => type === 'replay')).toEqual([])
}

async function refresh() {
  await skipPageAhead(page, 280_000)
  expect(await call(page)).toBe(200)
}

it('P4: 24 slow writes hold up no other call, and the lanes go back to 8 once they are not needed', async () => {
  await start()
  await startSlowCalls(24, 'POST')
  expect(await post(page)).toBe(200)
  await expectEachRanOnce(24)
  await refresh()
  await refresh()
  expect(sizes).toEqual([32, 32, 8])
})

it('does the same with the servers of 0.2.0', async () => {
  await start({ servers: require(`${await releasedPackage('0.2.0')}/dist/index.js`) })
  await startSlowCalls(24)
  expect(await post(page)).toBe(200)
  await expectEachRanOnce(24)
}, 240_000)

it('gets more lanes at once when a refresh finds the old ones busy', async () => {
  await start()
  await startSlowCalls(8, 'POST')
  await until(() => slowRuns.length === 8)
  await refresh()
  expect(sizes).toEqual([32])
  await expectEachRanOnce(8)
})

it('costs nothing while no call has to wait', async () => {
  await start()
  await startSlowCalls(7)
  for (let count = 0; count < 10; count++) expect(await call(page)).toBe(200)
  await sleep(300)
  await expectEachRanOnce(7)
  expect(sizes).toEqual([])
  await refresh()
  expect(sizes).toEqual([8])
})

it('keeps to a number of lanes that the app chose', async () => {
  await start({ client: { lanes: 2 } })
  await startSlowCalls(3)
  await until(() => slowRuns.length === 2)
  await sleep(400)
  expect([slowRuns.length, sizes]).toEqual([2, []])
  await expectEachRanOnce(3)
})

it('goes on with the lanes that it has if it can get no more', async () => {
  await start()
  const failures = jest.fn(({ reply }) =>
    reply({ status: 503, headers: { 'access-control-allow-origin': site.origin }, body: '{}' }),
  )
  site.proxies.auth.rule = failures
  await startSlowCalls(12)
  await until(() => failures.mock.calls.length === 5)
  await sleep(400)
  await expectEachRanOnce(12)
  expect(failures).toHaveBeenCalledTimes(5)
})

it('P4: repeats a lost request for more lanes unchanged, though they are no longer needed', async () => {
  await start()
  site.proxies.auth.rule = loseAnswer
  await startSlowCalls(8)
  await until(() => slowRuns.length === 8)
  await skipPageAhead(page, 280_000)
  expect(await call(page)).toBe('unavailable')
  await expectEachRanOnce(8)
  site.proxies.auth.rule = pass
  expect([await call(page), await page.evaluate(() => client.isSignedIn)]).toEqual([200, true])
})
