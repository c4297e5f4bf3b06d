import type { GrantType, LoginOptions } from '../options'
import type { Stored } from './storage'

export interface LoginRequest extends LoginOptions {
  grant: GrantType
  returnTo: string
  /** What `history.state` was at `returnTo`. */
  historyState?: unknown
  /** What is asked for, and by which of the page's clients. */
  scopes?: Scopes
  /** The logouts that came before `login()` was called. */
  seenMarks?: string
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

/** The parameters with which the authorization server answered. */
export type Answer = Partial<Record<string, string>>

/** A login, and the answer to it. */
export type Authorization = [PendingLogin, Answer]

/** What was asked for, by the `scope` option of the client that asked. A page may have several clients. */
export type Scopes = Partial<Record<string, string>>

/** What a tab keeps across navigations. No token is ever in it. */
export interface TabFacts {
  pending?: PendingLogin
  /** The grant that the last page was signed in with, if it was. */
  signedInBy?: GrantType
  /** The logouts that came before that login: see logout-marks.ts. */
  seenMarks?: string
  scopes?: Scopes
  /** Trips in a row that no person asked for. */
  silentTries?: number
  /** When the page that began the last trip gave way to another. */
  leftAt?: number
  /** When the last trip came back, if it did. */
  returnedAt?: number
  /** A logout that is to end the application's session, and whether the page has left to do so. */
  endSession?: { returnTo?: string; hasLeft?: boolean }
  /** The id that the page came with, once it is used. A cached page would bring it again. */
  spentId?: string
}

export type TabMemory = Stored<TabFacts>
