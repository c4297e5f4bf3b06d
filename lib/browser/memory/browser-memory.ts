import type { Stored } from './storage'
import type { Scopes } from './tab-memory'

/** What all the tabs of an app share. Nothing in it can buy a token or call the API. */
export interface BrowserFacts {
  /** Present while new tabs may sign in: the logout marks that the latest login began with. */
  seenMarks?: string
  /** Set by a logout, a theft or a revocation. No tab then signs in unasked. */
  isHalted?: 1
  /** When a tab last signed in. */
  signedInAt?: number
  /** Where the login in progress began and what it asked for, in case another tab finishes it. */
  returnTo?: string
  scopes?: Scopes
  /** Revocation handles, by one-time id. A frozen page cannot revoke its own login, so the tab that logs out does. */
  handles?: Partial<Record<string, string>>
  /** The ids among those whose page has gone, oldest first. */
  orphans?: string[]
}

export type BrowserMemory = Stored<BrowserFacts>
