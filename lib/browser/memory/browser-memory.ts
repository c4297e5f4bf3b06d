import type { GrantType, Settings } from '../options'
import type { Revocable } from '../session/revoke'
import { storageKey, type Stored, stored } from './storage'

/** What all the tabs of an app share. Nothing in it can buy a token or call the API. */
interface Shared {
  /** The grant that a tab signed in with, until a login ends in a way that other tabs must respect. */
  signedInBy?: GrantType
  /** The logouts that came before that login: see logout-marks.ts. */
  seenMarks?: string
  /** Set by a theft, a revocation or the end of the session. No tab signs in unasked until `login()` is called. */
  isHalted?: 1
  /** Where the login in progress began, in case another tab finishes it. */
  returnTo?: string
  /** One for each open page's login. A frozen page cannot revoke its own, so the tab that logs out does. */
  handles?: Revocable[]
}

export interface BrowserMemory extends Stored<Shared> {
  handles(): Revocable[]
  /** Takes out the handle of one login, and puts `handle` in if there is one. */
  swapHandle(clientId: string | undefined, handle?: Revocable): void
}

const MAX_HANDLES = 32

export function browserMemory(settings: Settings): BrowserMemory {
  const memory = stored<Shared>('localStorage', storageKey(settings))
  const handles = (): Revocable[] => [memory.read().handles ?? []].flat()
  return {
    ...memory,
    handles,
    swapHandle(clientId, handle) {
      const others = handles().filter((each) => each.client_id !== clientId)
      memory.update({ handles: others.concat(handle ?? []).slice(-MAX_HANDLES) })
    },
  }
}
