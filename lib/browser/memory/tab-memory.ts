import type { GrantType, LoginOptions, Settings } from '../options'
import { storageKey, type Stored, stored } from './storage'

export interface LoginRequest extends LoginOptions {
  grant: GrantType
  returnTo: string
  /** What `history.state` was at `returnTo`. */
  historyState?: unknown
  /** Nobody asked for this login, so the authorization server must show nothing. */
  isSilent?: boolean
  /** The first id was spent or stale. There is no third try, and so no loop. */
  isRetry?: boolean
}

export interface PendingLogin extends LoginRequest {
  clientId: string
  state: string
  verifier: string
}

/** What a tab keeps across navigations. No token is ever in it. */
interface Remembered {
  pending?: PendingLogin
  /** The grant that the last page was signed in with, if it was. */
  signedInBy?: GrantType
  /** The logouts that came before that login: see logout-marks.ts. */
  seenMarks?: string
  /** Since the last login that settled, one way or the other. */
  silentTries?: number
  spentId?: string
}

export type TabMemory = Stored<Remembered>

export const tabMemory = (settings: Settings): TabMemory => stored('sessionStorage', storageKey(settings))
