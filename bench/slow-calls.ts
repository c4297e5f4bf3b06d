// How long a quick call takes when it is made just after many slow ones, in Chromium over HTTP/2.
import type { Browser } from 'playwright-core'
import { launchChromium } from '../harness/chromium'
import { cleanUp, cleanupMark } from '../harness/cleanup'
import { signInOverHttp2 } from '../harness/http2-site'
import { runBenchmark } from './support/report'

const ROUNDS = 5

async function quickCallMs(browser: Browser, slowCalls: number): Promise<number> {
  const mark = cleanupMark()
  const [site, page] = await signInOverHttp2(browser)
  site.routes.get('/slow/:n', (_req, res) => void setTimeout(() => res.end(), 4000).unref())
  site.routes.post('/save', (_req, res) => void res.end())
  const ms = await page.evaluate(async (slowCalls) => {
    for (let n = 0; n < slowCalls; n++) client.fetch(`${api}/slow/${n}`).catch(() => undefined)
    const start = performance.now()
    await client.fetch(`${api}/save`, { method: 'POST' })
    return performance.now() - start
  }, slowCalls)
  await cleanUp(mark)
  return Math.round(ms)
}

async function save(): Promise<void> {
  const browser = await launchChromium()
  for (const slowCalls of [0, 24]) {
    const times: number[] = []
    while (times.length < ROUNDS) times.push(await quickCallMs(browser, slowCalls))
    console.log(`A save after ${slowCalls} calls of 4 s: ${times.sort((a, b) => a - b).join(', ')} ms`)
  }
}

runBenchmark({ save })
