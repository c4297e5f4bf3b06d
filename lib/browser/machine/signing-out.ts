// The ways in which a login or an attempt comes to an end.
import type { EndCause } from '../../protocol'
import { isUnavailable } from '../errors'
import type { Event, Facts, State, StateName, Step } from './types'

const MAX_RETRY_MS = 60_000

/** Stops every tab from signing in silently, until the app itself asks for a login. */
const HALT = { seenMarks: undefined, isHalted: 1 } as const

export const signOut = (reason: EndCause, name: StateName = 'signedOut'): Step => ({
  to: {
    name,
    reason,
    user: undefined,
    scope: undefined,
    attempt: undefined,
    seenMarks: undefined,
    error: undefined,
  },
  tab: { signedInBy: undefined, scopes: undefined, silentTries: 0 },
  close: reason,
})

/** The application's session is over, so new tabs need not ask about it: unless one has signed in since we asked. */
export const sessionOver = ({ attempt }: State, { browser }: Facts): Step => ({
  ...signOut('expiry'),
  browser: Number(browser.signedInAt) > Number(attempt?.beganAt) ? undefined : { seenMarks: undefined },
})

/** The attempt has come to nothing. A tab that was signed in stays so, with tokens or without. */
export function giveUp(state: State, { tab }: Facts, error?: Error, reason = state.reason): Step {
  const failures = isUnavailable(error) ? state.failures + 1 : 0
  const to = { attempt: undefined, error, failures, reason }
  if (state.user) return { to: { ...to, name: 'signedIn' } }
  if (!tab.signedInBy) return { to: { ...to, name: 'signedOut', seenMarks: undefined } }
  if (!failures) return { to: { ...to, name: 'stranded' } }
  return { to: { ...to, name: 'unreachable' }, retryInMs: Math.min(1000 * 2 ** failures, MAX_RETRY_MS) }
}

/** There has been a logout in another tab. */
export const logoutSeen: Event = () => ({ ...signOut('logout'), revokesAtOnce: true })

/** The server has said that the page's login is over. */
export const ended: Event<[reason: EndCause]> = ({ attempt }, _facts, reason) => {
  const browser = reason === 'theft' || reason === 'revocation' ? HALT : undefined
  // The server may not know of a theft yet.
  const step = { ...signOut(reason), browser, revokesAtOnce: reason === 'theft' }
  // A login() goes on. So does the renew() of an app that has just revoked the user's logins for a new password.
  const goesOn = attempt?.cause === 'login' || (attempt?.cause === 'renew' && reason === 'revocation')
  return goesOn ? { ...step, to: { name: 'signingIn', user: undefined, reason } } : step
}

/** With `returnTo`, the application's session is to end too. */
export const logout: Event<[returnTo?: string]> = (_state, _facts, returnTo) => {
  const step = signOut('logout', 'signingOut')
  return { ...step, tab: { ...step.tab, endSession: { returnTo } }, browser: HALT, logOut: { returnTo } }
}

export const loggedOut: Event = () => ({ to: { name: 'signedOut' } })

/** Takes up the ending of the session where this tab's last page left it. */
export const loaded: Event<[isReload: boolean]> = (
  _state,
  { tab: { endSession }, isSessionEnding },
  isReload,
) => {
  if (!endSession?.returnTo) return {}
  const tab = { endSession: undefined }
  if ((endSession.hasLeft && !isReload) || !isSessionEnding) return { tab, confirmsSessionEnd: true }
  // The page went too soon, as it does in an app that reloads whenever it is signed out.
  return { to: { name: 'signingOut' }, tab, logOut: endSession }
}
