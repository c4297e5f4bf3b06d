// From a reload to the first API answer, in Chromium, when every request takes 100 ms longer.
import type { Page } from 'playwright-core'
import { type SiteOptions, startSite } from '../harness/browser-site'
import { launchChromium } from '../harness/chromium'
import { pass } from '../harness/faulty-proxy'
import { sleep } from '../harness/loopback'
import { median, printTable, quantile, runBenchmark, whole } from './support/report'

const LATENCY_MS = 100
const RELOADS = Number(process.env.RELOADS ?? 21)

const script = `if (client.isSignedIn && (await client.fetch(api + '/me')).ok) window.answeredAt = Date.now()`

const answeredAt = async (page: Page): Promise<number> =>
  Number(await (await page.waitForFunction(() => (window as { answeredAt?: number }).answeredAt)).jsonValue())

async function measure(login: string, options: SiteOptions): Promise<Record<string, string | number>> {
  const site = await startSite({ ...options, script })
  site.routes.get('/me', (_req, res) => res.json({}))
  const page = await site.signIn(await (await launchChromium()).newContext())
  await answeredAt(page)

  // Preflights would pass undelayed, but the browser has kept their answers from the first login.
  let paths: string[] = []
  for (const proxy of Object.values(site.proxies)) {
    proxy.rule = async (passage) => {
      paths.push(passage.req.url?.split('?')[0] ?? '')
      await sleep(LATENCY_MS)
      await pass(passage)
    }
  }

  const times: number[] = []
  for (let count = 0; count < RELOADS; count++) {
    paths = []
    const startedAt = Date.now()
    await page.reload({ waitUntil: 'commit' })
    times.push((await answeredAt(page)) - startedAt)
  }
  return {
    Login: login,
    Requests: paths.length,
    'Median ms': whole(median(times)),
    'Middle half': `${whole(quantile(times, 0.25))}–${whole(quantile(times, 0.75))}`,
    Paths: paths.join(' '),
  }
}

runBenchmark({
  async reload() {
    printTable(`${RELOADS} reloads, with ${LATENCY_MS} ms added to each request`, [
      await measure('In place', {}),
      await measure('By redirect', { withholdsCookies: true }),
    ])
  },
})
