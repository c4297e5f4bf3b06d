import type { Browser, Page } from 'playwright-core'
import { type Site, type SiteOptions, startSite } from './browser-site'
import { onCleanup } from './cleanup'
import { http2Proxy } from './http2-proxy'

/** A signed-in page whose `api` is reached over HTTP/2. */
export async function signInOverHttp2(browser: Browser, options: SiteOptions = {}): Promise<[Site, Page]> {
  const origin = await http2Proxy(() => site.proxies.api.origin)
  const site: Site = await startSite({ ...options, client: { apiOrigins: [origin], ...options.client } })
  const context = await browser.newContext({ ignoreHTTPSErrors: true, bypassCSP: true })
  onCleanup(() => context.close())
  const page = await site.signIn(context)
  await page.evaluate((api) => void Object.assign(window, { api }), `${origin}/api`)
  return [site, page]
}
