// The way back from the authorization server.
import type { Answer, LoginRequest, PendingLogin, TabMemory } from '../memory/tab-memory'
import type { Settings } from '../options'

/** The authorization server's answer, if this URL holds one. */
export function answerIn(
  { redirectUri, issuer }: Settings,
  pending: PendingLogin | undefined,
  url = location.href,
): Answer | undefined {
  const { pathname, search, hash } = new URL(url)
  // A host may have added a slash, as it does to the path that an app is mounted at.
  if (!['', '/'].some((slash) => pathname === new URL(redirectUri).pathname + slash)) return undefined
  // The redirect URI may be a page of the app too, with a `state` and a `code` of its own: ?state=TX&code=SAVE10.
  const isOurs = (answer: Answer): boolean =>
    answer.iss === issuer || answer.state === pending?.state || /\/callback\/?$/.test(pathname)
  return [search, hash]
    .map((part): Answer => Object.fromEntries(new URLSearchParams(part.slice(1))))
    .find((each) => each.state && (each.code ?? each.access_token ?? each.error) && isOurs(each))
}

export function showUrl(url: string, state: unknown = history.state): void {
  history.replaceState(state, '', url)
  // Routers listen for this.
  dispatchEvent(new PopStateEvent('popstate', { state }))
}

/**
 * Puts back the URL and the state that a login began with. A router that is still starting misses that,
 * so this returns a function that tells it again, to be called when the login has settled.
 */
export function restorePage(
  { onReturn }: Settings,
  tab: TabMemory,
  { returnTo, historyState }: Pick<LoginRequest, 'returnTo' | 'historyState'>,
): () => void {
  showUrl(returnTo, historyState)
  return () => {
    tab.update({ returnedAt: Date.now() })
    const { href, pathname, search, hash } = location
    // The app has moved on by itself.
    if (href !== returnTo) return
    // A router would read two slashes as the start of another host's name.
    if (onReturn) queueMicrotask(() => onReturn(pathname.replace(/^\/+/, '/') + search + hash))
    else showUrl(returnTo, historyState ?? history.state)
  }
}
