// How long a quick call takes when it is made just after many slow ones, in Chromium over HTTP/2.
import type { Browser } from 'playwright-core'
import { launchChromium } from '../harness/chromium'
import { cleanUp, cleanupMark } from '../harness/cleanup'
import { signInOverHttp2 } from '../harness/http2-site'
import { runBenchmark } from './support/report'

const ROUNDS = 5
const SLOW_CALLS = 24

async function quickCallMs(browser: Browser, lanes: number | undefined): Promise<number> {
  const mark = cleanupMark()
  const [site, page] = await signInOverHttp2(browser, { client: { lanes } })
  site.routes.get('/slow/:n', (_req, res) => void setTimeout(() => res.end(), 4000).unref())
  site.routes.post('/save', (_req, res) => void res.end())
  const ms = await page.evaluate(async (slowCalls) => {
    for (let n = 0; n < slowCalls; n++) client.fetch(`${api}/slow/${n}`).catch(() => undefined)
    const start = performance.now()
    await client.fetch(`${api}/save`, { method: 'POST' })
    return performance.now() - start
  }, SLOW_CALLS)
  await cleanUp(mark)
  return Math.round(ms)
}

async function save(): Promise<void> {
  const browser = await launchChromium()
  // With 32 lanes from the start no call waits, so that is the cost of the calls themselves.
  for (const lanes of [undefined, 32]) {
    const times: number[] = []
    while (times.length < ROUNDS) times.push(await quickCallMs(browser, lanes))
    console.log(
      `A save after ${SLOW_CALLS} calls of 4 s, lanes ${lanes ?? 'by default'}: ${times.sort((a, b) => a - b).join(', ')} ms`,
    )
  }
}

runBenchmark({ save })
