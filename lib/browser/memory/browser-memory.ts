import type { Settings } from '../options'

import { storageKey, type Stored, stored } from './storage'

/** What all the tabs of an app share. Nothing in it can buy a token or call the API. */
interface Shared {
  /** Present while new tabs may sign in: the logout marks that the latest login began with. */
  seenMarks?: string
  /** Set by a logout, a theft, a revocation or the end of the session. No tab signs in unasked until `login()` is called. */
  isHalted?: 1
  /** Where the login in progress began, in case another tab finishes it. */
  returnTo?: string
  /** By one-time id, for each open page. A frozen page cannot revoke its own login, so the tab that logs out does. */
  handles?: Record<string, string>
}

export interface BrowserMemory extends Stored<Shared> {
  /** Without a handle, forgets the login. */
  setHandle(clientId: string, handle?: string): void
}

const MAX_HANDLES = 32

export function browserMemory(settings: Settings): BrowserMemory {
  const memory = stored<Shared>('localStorage', storageKey(settings))
  return {
    ...memory,
    setHandle(clientId, handle) {
      const newest = Object.entries({ ...memory.read().handles, [clientId]: handle }).slice(-MAX_HANDLES)
      memory.update({ handles: Object.fromEntries(newest) as Shared['handles'] })
    },
  }
}
