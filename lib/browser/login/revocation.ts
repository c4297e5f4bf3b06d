// Keeps track of the logins that this browser has opened, so that a logout can revoke them all (P10).
import { endpointUrl, REVOKE_PATH } from '../../protocol'
import { unavailable } from '../errors'
import type { BrowserMemory } from '../memory/browser-memory'
import type { Settings } from '../options'
import type { Login } from '../session/family'
import { postForm, replyTo } from '../session/own-requests'

/** Logins are named by their one-time ids. Nothing here throws, so a promise is safe to leave unawaited. */
export interface OpenLogins {
  note(login: Login): void
  /** For a login that the server has ended. */
  forget(clientId: string): void
  /** RFC 7009. Gives the error, if there is one. The login is then kept for another try. */
  revoke: (clientId: string) => Promise<Error | undefined>
  ofPage(): string[]
  ofBrowser(): string[]
  revokeOldOrphans(): void
}

const MAX_HANDLES = 64
// A login outlives its page: a worker may hold its socket, and the page's last calls may still be on their way.
const MAX_ORPHANS = 8

export function openLogins(settings: Settings, browser: BrowserMemory): OpenLogins {
  const url = endpointUrl(settings.issuer, REVOKE_PATH)
  const refreshTokens = new Map<string, string>()
  const handles = (): Partial<Record<string, string>> => ({ ...browser.read().handles })
  const ofPage = (): string[] => [...refreshTokens.keys()]
  const orphans = (): string[] => [browser.read().orphans ?? []].flat().filter((id) => handles()[id])

  function setHandle(clientId: string, handle?: string): void {
    const others = Object.entries(handles()).filter(([id]) => id !== clientId)
    browser.update({ handles: Object.fromEntries([...others.slice(1 - MAX_HANDLES), [clientId, handle]]) })
  }

  function forget(clientId: string): void {
    refreshTokens.delete(clientId)
    setHandle(clientId)
  }

  async function revoke(clientId: string): Promise<Error | undefined> {
    const token = refreshTokens.get(clientId) ?? handles()[clientId]
    if (!token) return undefined
    // Not paced: signing out is never put off, and it counts towards no ban.
    const { status, json } = await replyTo(postForm(url, { client_id: clientId, token }, { keepalive: true }))
    return status === 200 ? void forget(clientId) : unavailable(url, json.error)
  }

  addEventListener('pagehide', ({ persisted }) => {
    if (!persisted && refreshTokens.size > 0) browser.update({ orphans: [...orphans(), ...ofPage()] })
  })

  return {
    note({ clientId, tokens }) {
      refreshTokens.set(clientId, tokens.refresh_token)
      setHandle(clientId, tokens.revocation_handle)
    },
    forget,
    revoke,
    ofPage,
    ofBrowser: () => [...new Set([...ofPage(), ...Object.keys(handles())])],
    revokeOldOrphans: () => orphans().slice(0, -MAX_ORPHANS).map(revoke),
  }
}
