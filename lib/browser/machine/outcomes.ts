// What comes of an attempt. The answer to one that is no longer the state's own changes nothing.
import type { User } from '../client'
import { isUnavailable, loginFailed } from '../errors'
import { userOf } from '../session/claims'
import type { Login } from '../session/family'
import { begin } from './signing-in'
import { giveUp, sessionOver, signOut } from './signing-out'
import { leaveSilently } from './trips'
import type { Attempt, Event } from './types'

export const granted: Event<[Attempt, Login]> = (state, { settings, tab, browser, now }, attempt, login) => {
  if (attempt !== state.attempt) return { discard: login }
  const { cause, grant, scope, seenMarks, isAsked, authorization } = attempt
  const user = userOf(login.tokens.access_token)
  // The calls that wait must never be sent as another user.
  const isSameUser = user.id === state.user?.id
  if (cause === 'expiry' && !isSameUser) return { ...signOut('expiry'), discard: login }

  return {
    to: {
      name: 'signedIn',
      user,
      scope,
      attempt: undefined,
      reason: undefined,
      error: undefined,
      failures: 0,
    },
    tab: {
      signedInBy: grant,
      seenMarks,
      scopes: { ...tab.scopes, [settings.scope]: scope },
      // A silent redirect that worked still counts, in case the app makes another straight away.
      silentTries: authorization?.[0].isSilent ? tab.silentTries : 0,
    },
    // A reload must not undo what a theft or a revocation in another tab has stopped.
    browser:
      isAsked || !browser.isHalted
        ? { seenMarks, signedInAt: now, isHalted: undefined, returnTo: undefined }
        : undefined,
    close: isSameUser ? undefined : 'expiry',
    hold: login,
  }
}

/** The authorization server has answered with this error code. */
export const refused: Event<[Attempt, error: string]> = (state, facts, attempt, error) => {
  if (attempt !== state.attempt) return {}
  const { cause, authorization: [pending] = [] } = attempt

  // The id was stale, or the answer to a fragment token was lost. Either way, another can be had.
  if (pending && !pending.isRetry && ['unauthorized_client', 'invalid_grant'].includes(error))
    return begin(state, facts, { ...attempt, trip: { ...pending, isRetry: true, replacesPage: true } })
  if (cause === 'expiry') return signOut('expiry')

  const needsRedirect = !pending && error === 'interaction_required'
  if (cause === 'load' && needsRedirect) return leaveSilently(state, facts, attempt)
  // By the time of a retry the page is in use, and a redirect would lose what the person has typed.
  if (cause === 'retry' && needsRedirect) return giveUp(state, facts, undefined, 'expiry')

  const isSessionOver =
    ['login_required', 'access_denied'].includes(error) && (state.user ?? facts.tab.signedInBy)
  if (cause === 'callback' || (cause === 'renew' && !isSessionOver))
    return giveUp(state, facts, loginFailed(error))
  return sessionOver(state, facts)
}

/** The attempt got no answer from the server. With no `error`, the page began to navigate away and then stayed. */
export const failed: Event<[Attempt, error?: Error]> = (state, facts, attempt, error) => {
  if (attempt !== state.attempt) return {}
  return attempt.cause === 'expiry' && !isUnavailable(error) ? signOut('expiry') : giveUp(state, facts, error)
}

/** The page's login has new tokens. */
export const refreshed: Event<[User]> = (_state, _facts, user) => ({ to: { user } })
