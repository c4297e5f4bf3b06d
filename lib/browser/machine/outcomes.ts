// What comes of an attempt. The answer to one that is no longer the state's own changes nothing.
import { isUnavailable, loginFailed } from '../errors'
import { userOf } from '../session/claims'
import type { Login } from '../session/token-endpoint'
import { begin } from './signing-in'
import { giveUp, sessionOver, signOut } from './signing-out'
import { leaveSilently } from './trips'
import { type Attempt, type Event, Motive, Phase } from './types'

export const granted: Event<[Attempt, Login]> = (now, attempt, login) => {
  if (attempt !== now.attempt) return { discard: login }
  const { tab, seenMarks } = now
  const { scope } = attempt
  const user = userOf(login)
  // The calls that wait must never be sent as another user.
  const isSameUser = user.id === now.user?.id
  if (attempt.motive === Motive.expiry && !isSameUser) return { ...signOut('expiry'), discard: login }

  return {
    to: {
      phase: Phase.signedIn,
      user,
      scope,
      attempt: undefined,
      reason: undefined,
      failure: undefined,
      outages: 0,
    },
    tab: {
      signedInBy: attempt.grant,
      seenMarks,
      scopes: { ...tab.scopes, [now.settings.scope]: scope },
      // A silent redirect that worked still counts, in case the app makes another straight away.
      silentTries: attempt.authorization?.[0].isSilent ? tab.silentTries : 0,
    },
    // A reload must not undo what a theft or a revocation in another tab has stopped.
    browser:
      attempt.isAsked || !now.browser.isHalted
        ? { seenMarks, signedInAt: now.time, isHalted: undefined, returnTo: undefined }
        : undefined,
    shut: isSameUser ? undefined : 'expiry',
    hold: login,
  }
}

/** The authorization server has answered with this error code. */
export const refused: Event<[Attempt, error: string]> = (now, attempt, error) => {
  if (attempt !== now.attempt) return {}
  const { motive } = attempt
  const pending = attempt.authorization?.[0]

  // The id was stale, or the answer to a fragment token was lost. Either way, another can be had.
  if (pending && !pending.isRetry && ['unauthorized_client', 'invalid_grant'].includes(error))
    return begin(now, { ...attempt, trip: { ...pending, isRetry: true }, replacesPage: true })
  if (motive === Motive.expiry) return signOut('expiry')

  if (!pending && error === 'interaction_required') {
    if (motive === Motive.load) return leaveSilently(now, attempt)
    // By the time of a retry the page is in use, and a redirect would lose what the person has typed.
    if (motive === Motive.retry) return giveUp(now, undefined, 'expiry')
  }

  const isSessionOver =
    ['login_required', 'access_denied'].includes(error) && (now.user ?? now.tab.signedInBy)
  if (motive === Motive.callback || (motive === Motive.renew && !isSessionOver))
    return giveUp(now, loginFailed(error))
  return sessionOver(now, attempt)
}

/** The attempt got no answer from the server. With no `error`, the page began to navigate away and then stayed. */
export const failed: Event<[Attempt, error?: Error]> = (now, attempt, error) => {
  if (attempt !== now.attempt) return {}
  return attempt.motive === Motive.expiry && !isUnavailable(error) ? signOut('expiry') : giveUp(now, error)
}

/** The page's login has new tokens. */
export const refreshed: Event<[Login]> = (_now, login) => ({ to: { user: userOf(login) } })
