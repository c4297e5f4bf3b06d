// The ways in which a login or an attempt comes to an end.
import type { EndCause } from '../../protocol'
import { isUnavailable } from '../errors'
import { type Attempt, type Event, Motive, Phase, type Situation, type State, type Step } from './types'

const MAX_RETRY_MS = 60_000

/** Stops every tab from signing in silently, until the app itself asks for a login. */
const HALT = { seenMarks: undefined, isHalted: 1 } as const

export const signOut = (reason: EndCause, phase = Phase.signedOut): Step => ({
  to: {
    phase,
    reason,
    user: undefined,
    scope: undefined,
    attempt: undefined,
    seenMarks: undefined,
    failure: undefined,
  },
  tab: { signedInBy: undefined, scopes: undefined, silentTries: 0 },
  shut: reason,
})

/** The application's session is over, so new tabs need not ask about it: unless one has signed in since we asked. */
export const sessionOver = (now: Situation, attempt: Attempt): Step => ({
  ...signOut('expiry'),
  browser: (now.browser.signedInAt ?? 0) > attempt.beganAt ? undefined : { seenMarks: undefined },
})

/** The attempt has come to nothing. A tab that was signed in stays so, with tokens or without. */
export function giveUp(now: Situation, failure?: Error, reason = now.reason): Step {
  const outages = isUnavailable(failure) ? now.outages + 1 : 0
  const to: Partial<State> = { attempt: undefined, failure, outages, reason }
  if (now.user) return { to: { ...to, phase: Phase.signedIn } }
  if (!now.tab.signedInBy) return { to: { ...to, phase: Phase.signedOut, seenMarks: undefined } }
  if (!outages) return { to: { ...to, phase: Phase.stranded } }
  return { to: { ...to, phase: Phase.unreachable }, retryInMs: Math.min(1000 * 2 ** outages, MAX_RETRY_MS) }
}

/** There has been a logout in another tab. */
export const logoutSeen: Event = () => signOut('logout')

/** The server has said that the page's login is over. */
export const ended: Event<[reason: EndCause]> = ({ attempt }, reason) => {
  const browser = reason === 'theft' || reason === 'revocation' ? HALT : undefined
  const step: Step = { ...signOut(reason), browser }
  // A login() goes on. So does the renew() of an app that has just revoked the user's logins for a new password.
  const goesOn =
    attempt?.motive === Motive.login || (attempt?.motive === Motive.renew && reason === 'revocation')
  return goesOn ? { ...step, to: { phase: Phase.signingIn, reason, user: undefined } } : step
}

/** With `returnTo`, the application's session is to end too. */
export const logout: Event<[returnTo?: string]> = (_now, returnTo) => {
  const step = signOut('logout', Phase.signingOut)
  return {
    ...step,
    tab: { ...step.tab, endSession: { returnTo } },
    browser: HALT,
    marksLogout: true,
    logOut: { returnTo },
  }
}

export const loggedOut: Event = () => ({ to: { phase: Phase.signedOut } })

/** Takes up the ending of the session where this tab's last page left it. */
export const loaded: Event<[isReload: boolean]> = ({ tab: { endSession }, isSessionEnding }, isReload) => {
  if (!endSession?.returnTo) return {}
  const tab = { endSession: undefined }
  if ((endSession.hasLeft && !isReload) || !isSessionEnding) return { tab, confirmsSessionEnd: true }
  // The page went too soon, as it does in an app that reloads whenever it is signed out.
  return { to: { phase: Phase.signingOut }, tab, logOut: endSession }
}
