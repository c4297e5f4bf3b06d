// The vocabulary of the sign-in machine: what it knows, what it can be told, and what it can ask for.
import type { EndCause } from '../../protocol'
import type { User } from '../client'
import type { BrowserFacts } from '../memory/browser-memory'
import type { Marks } from '../memory/logout-marks'
import type { Answer, LoginRequest, PendingLogin, TabFacts } from '../memory/tab-memory'
import type { GrantType, Settings } from '../options'
import type { Login } from '../session/family'

export type StateName =
  /** Nothing has been asked of the client yet. */
  | 'new'
  | 'signedOut'
  /** An attempt is under way, and calls wait for it. */
  | 'signingIn'
  /** The tab is signed in, but this page could not reach the server for tokens. It keeps trying. */
  | 'unreachable'
  /** The tab is signed in, but this page can get tokens only by a redirect, which it may not make now. */
  | 'stranded'
  | 'signedIn'
  /** An attempt is under way, and calls go on with the login that the page has. */
  | 'renewing'
  /** Signed out, and still telling the server. */
  | 'signingOut'

/** One try at getting a login. */
export interface Attempt {
  cause:
    | 'load' // The page has loaded in a tab that is signed in. No other cause may lead to a silent redirect.
    | 'callback' // The person has come back from the login page.
    | 'retry' // An earlier attempt could not reach the server.
    | 'expiry' // The login has expired, and the app wants to stay signed in.
    | 'renew' // The app has called renew().
    | 'frame' // The app has called login() where no login page can be shown.
  grant: GrantType
  scope: string
  /** The logouts that came before it. Any other overtakes it. */
  seenMarks: string
  beganAt: number
  /** The app asked for it by login() or renew(), so its success lifts a halt. */
  isAsked?: boolean
  /** The tab counts as signed in already, so a failure to reach the server must not sign it out. */
  isResuming?: boolean
  /** What a redirect brought back. Without it, the attempt asks in place. */
  authorization?: [PendingLogin, Answer]
}

/** The way to the authorization server. A page can take it in any state, so it is tracked beside the state. */
export interface Trip {
  name: 'here' | 'preparing' | 'leaving' | 'cameBack'
  request?: LoginRequest
  /** The attempt that goes on in the next page, if this trip is part of one. */
  attempt?: Attempt
  /** Why the page did not leave. */
  error?: Error
}

/** All that belongs to the page, but for the tokens. */
export interface State {
  name: StateName
  trip: Trip
  /** In `signedIn` and `renewing`. */
  user?: User
  /** What the user's login asked for, which may be more than it got. */
  scope?: string
  /** The attempt that is under way or, in `unreachable` and `stranded`, the one that failed. */
  attempt?: Attempt
  /** While there is a user or an attempt: the logouts that came before. */
  seenMarks?: string
  /** Why the last login ended. */
  reason?: EndCause
  /** How the last attempt or logout failed. */
  error?: Error
  /** Attempts in a row that could not reach the server. */
  failures: number
}

/** The world as it is when an event arrives. */
export interface Facts {
  settings: Settings
  tab: TabFacts
  browser: BrowserFacts
  marks: Marks
  /** A logout is on its way to end the application's session, which may live a moment longer. */
  isSessionEnding: boolean
  href: string
  now: number
  /** When the navigation to this page began. */
  loadedAt: number
}

/** By name, with what each carries. */
export interface Events {
  // From the app.
  init: { answer?: Answer }
  login: { request: LoginRequest; isUnasked: boolean }
  loginInFrame: { request: LoginRequest }
  renew: { scope?: string; seenMarks: string }
  /** With `returnTo`, the application's session is to end too. */
  logout: { returnTo?: string }

  // From an attempt.
  granted: { attempt: Attempt; login: Login }
  refused: { attempt: Attempt; error: string }
  failed: { attempt: Attempt; error: Error }

  // From the login that the page holds.
  refreshed: { user: User }
  expired: object
  ended: { reason: EndCause }

  // From the browser.
  loaded: { isReload: boolean }
  /** A call needs tokens, the network is back, or a pause is over. */
  retry: object
  logoutSeen: object
  loggedOut: { error?: Error }
  prepared: { request: LoginRequest; url: string }
  stayed: { request?: LoginRequest; error?: Error }
  cameBack: object
}

/** What the machine can ask for. None of these decides anything: each reports back with an event. */
export interface Effects {
  rememberInTab(changes: TabFacts): void
  rememberInBrowser(changes: BrowserFacts): void
  markLogout(endsSession: boolean): void
  markSessionEnded(): void

  /** Ends in `granted`, `refused` or `failed`. */
  authorize(attempt: Attempt, failures: number): void
  retryLater(failures: number): void

  /** Makes calls with this login from now on. */
  open(login: Login): void
  /** The same, for a login of the same user. The calls that wait move over to it. */
  replace(login: Login, hasExpired: boolean): void
  /** Fails the calls that wait, and lets the calls in flight finish before the login is revoked. */
  close(reason: EndCause): void
  /** Revokes a login that came too late. */
  discard(login: Login): void
  /** Revokes this page's logins at once. */
  revokeOwn(): void
  /** Revokes the logins of every tab, and ends the session if there is a `returnTo`. Ends in `loggedOut`. */
  logOut(returnTo?: string): void

  /** Ends in `prepared` or `stayed`. */
  prepare(request: LoginRequest): void
  /** Ends in `stayed`, or with the page. */
  navigate(request: LoginRequest, url: string): void
  /** Sends `stayed` once the current task is over. */
  stay(): void
  showUrl(url: string): void
  restorePage(request: Pick<LoginRequest, 'returnTo' | 'historyState'>): void
}

export type Effect = { [Name in keyof Effects]: [Name, ...Parameters<Effects[Name]>] }[keyof Effects]

/** What changes in the state, and then what is to be done. */
export type Step = [changes: Partial<State>, ...effects: Effect[]]

export type Transition<Name extends keyof Events> = (state: State, facts: Facts, event: Events[Name]) => Step
