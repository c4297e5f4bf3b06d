// The ways in which a login or an attempt comes to an end.
import type { EndCause } from '../../protocol'
import { isUnavailable } from '../errors'
import type { Effect, Facts, State, Step, Transition } from './types'

/** No tab signs in unasked until a login that the app asked for. */
const HALT: Effect = ['rememberInBrowser', { seenMarks: undefined, isHalted: 1 }]

const SIGNED_OUT = {
  name: 'signedOut',
  user: undefined,
  scope: undefined,
  attempt: undefined,
  seenMarks: undefined,
} as const

export function signOut({ trip }: State, reason: EndCause, ...effects: Effect[]): Step {
  const isTripOff = reason === 'logout' && trip.name === 'preparing'
  return [
    { ...SIGNED_OUT, reason, error: undefined, trip: isTripOff ? { name: 'here' } : trip },
    ['rememberInTab', { signedInBy: undefined, scopes: undefined, silentTries: 0 }],
    ['close', reason],
    ...effects,
  ]
}

/** The application's session is over, so other tabs need not ask about it again. */
export function sessionOver(state: State, { browser }: Facts): Step {
  // The news is stale if another tab has signed in since we asked.
  if ((browser.askedAt ?? 0) > (state.attempt?.beganAt ?? 0)) return signOut(state, 'expiry')
  // A login is in progress in some tab. A halt would keep it from finishing in another, as by a magic link.
  if (browser.returnTo) return signOut(state, 'expiry', ['rememberInBrowser', { seenMarks: undefined }])
  return signOut(state, 'expiry', HALT)
}

/** The attempt has come to nothing, and the page is as it was before. */
export function giveUp({ user, attempt, failures }: State, error?: Error): Step {
  const counted = { error, failures: isUnavailable(error) ? failures + 1 : 0 }
  if (user) return [{ ...counted, name: 'signedIn', attempt: undefined }]
  // A mistake in the app's own call says nothing of the login that the tab had.
  const isOwnCall = attempt?.cause === 'renew' || attempt?.cause === 'frame'
  if (attempt?.isResuming && (isUnavailable(error) || isOwnCall))
    return [{ ...counted, name: 'unreachable' }, ['retryLater', failures]]
  return [{ ...counted, ...SIGNED_OUT }]
}

export const logoutSeen: Transition<'logoutSeen'> = (state) => signOut(state, 'logout', ['revokeOwn'])

export const ended: Transition<'ended'> = (state, _facts, { reason }) => {
  // The server may not know of a theft yet.
  if (reason === 'theft') return signOut(state, reason, HALT, ['revokeOwn'])
  // After a change of password, an app ends the user's logins and calls renew(). That goes on.
  if (state.attempt?.cause === 'renew' && reason !== 'logout')
    return [{ name: 'signingIn', user: undefined, reason }, ['close', reason]]
  return reason === 'revocation' ? signOut(state, reason, HALT) : signOut(state, reason)
}

export const logout: Transition<'logout'> = (state, _facts, { returnTo }) => {
  const [changes, ...effects] = signOut(state, 'logout', HALT)
  return [
    { ...changes, name: 'signingOut' },
    // Before anything that can fail or wait.
    ['markLogout', returnTo !== undefined],
    ...effects,
    ['rememberInTab', { endSession: returnTo ? { returnTo } : undefined }],
    ['logOut', returnTo],
  ]
}

export const loggedOut: Transition<'loggedOut'> = (_state, _facts, { error }) => [
  { name: 'signedOut', error },
]

/** Takes up the ending of the session where this tab's last page left it. */
export const loaded: Transition<'loaded'> = (_state, { tab: { endSession }, isSessionEnding }, { isReload }) => {
  if (!endSession) return [{}]
  const forget: Effect = ['rememberInTab', { endSession: undefined }]
  if ((endSession.hasLeft && !isReload) || !isSessionEnding) return [{}, forget, ['markSessionEnded']]
  // The page went too soon, as it does in an app that reloads whenever it is signed out.
  return [{ name: 'signingOut' }, forget, ['logOut', endSession.returnTo]]
}
