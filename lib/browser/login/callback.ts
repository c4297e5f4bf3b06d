// The way back from the authorization server.
import type { LoginRequest } from '../memory/tab-memory'
import type { Settings } from '../options'

import type { Authorization } from './authorization-request'

/** The authorization server's answer, if this URL holds one. */
export function answerIn({ redirectUri }: Settings, url = location.href): Authorization[1] | undefined {
  const { pathname, search, hash } = new URL(url)
  // A host may have added a slash, as it does to the path that an app is mounted at.
  const isCallback = ['', '/'].some((slash) => pathname === new URL(redirectUri).pathname + slash)
  return [search, hash]
    .map((part) => Object.fromEntries(new URLSearchParams(part.slice(1))))
    .find((each) => isCallback && each.state && (each.code ?? each.access_token ?? each.error))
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
  { returnTo, historyState }: Pick<LoginRequest, 'returnTo' | 'historyState'>,
): () => void {
  showUrl(returnTo, historyState)
  return () => {
    const { href, pathname, search, hash } = location
    // The app has moved on by itself.
    if (href !== returnTo) return
    // A router would read two slashes as the start of another host's name.
    if (onReturn) queueMicrotask(() => onReturn(pathname.replace(/^\/+/, '/') + search + hash))
    else showUrl(returnTo, historyState ?? history.state)
  }
}
