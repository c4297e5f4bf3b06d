// The trip to the authorization server.
import { AUTHORIZE_PATH } from '../../protocol'
import { loginFailed } from '../errors'
import { unlessBlocked } from '../memory/storage'
import type { LoginRequest, TabMemory } from '../memory/tab-memory'
import type { Settings } from '../options'
import { formOf } from '../session/own-requests'
import type { BeginLogin } from './authorization-request'

/** Settles only if the person stops the navigation or comes Back, so that no code runs on as though it were done. */
export const untilBack = (): Promise<unknown> =>
  new Promise((resolve) => {
    addEventListener('pageshow', (event) => event.persisted && resolve(event))
    const { navigation } = globalThis as { navigation?: EventTarget }
    navigation?.addEventListener('navigateerror', resolve)
  })

/** Stores what the callback page will need, and gives the URL to go to. */
export async function loginUrl(
  settings: Settings,
  beginLogin: BeginLogin,
  tab: TabMemory,
  request: LoginRequest,
  scope: string,
): Promise<string> {
  const [pending, parameters, spendId] = await beginLogin(request, scope)
  const historyState: unknown = request.returnTo === location.href ? history.state : undefined
  // `history.state` may be too large to store, or no JSON at all. The login matters more.
  if (!tab.update({ pending: { ...pending, historyState } }) && !tab.update({ pending }))
    throw loginFailed('storage_unavailable')
  spendId()
  return `${settings.endpoints}${AUTHORIZE_PATH}?${formOf(parameters).toString()}`
}

/** Throws if the app's own page was served at one of the authorization server's URLs. */
export function checkNotIntercepted({ endpoints }: Settings): void {
  const url = endpoints + AUTHORIZE_PATH
  if (!`${location.origin}${location.pathname}/`.startsWith(`${url}/`)) return
  const fix = `${url} must be in the service worker's navigateFallbackDenylist, or the dev server's proxy`
  throw loginFailed('intercepted', fix)
}

/** How this page was reached, and the URL that it had then. */
export const pageLoad = (): PerformanceNavigationTiming | undefined =>
  performance.getEntriesByType('navigation')[0] as PerformanceNavigationTiming | undefined

/** Whether this page is in a frame of another origin, whose address it may not read. */
export const isFramed = (): boolean => !unlessBlocked(() => top?.location.href)
