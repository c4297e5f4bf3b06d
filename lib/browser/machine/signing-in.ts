// The ways in which an attempt begins.
import { loginFailed } from '../errors'
import { hasNewMark } from '../memory/logout-marks'
import type { Answer, LoginRequest } from '../memory/tab-memory'
import { giveUp, signOut } from './signing-out'
import type { Attempt, Event, Facts, State, Step } from './types'

/** The scope that this client last asked for in this tab. */
export const scopeOf = (state: State, { settings, tab }: Facts): string =>
  state.scope ?? tab.scopes?.[settings.scope] ?? settings.scope

export function begin(state: State, facts: Facts, plan: Partial<Attempt> & Pick<Attempt, 'cause'>): Step {
  const { settings, tab, marks, now } = facts
  const attempt: Attempt = {
    grant: tab.signedInBy ?? settings.grant,
    scope: scopeOf(state, facts),
    seenMarks: marks.join(),
    beganAt: now,
    ...plan,
  }
  const { cause, grant, seenMarks, authorization } = attempt
  if (hasNewMark(marks, seenMarks)) return signOut('logout')

  // From here on the tab counts as signed in. If the page goes or the network fails, it tries again.
  const isSignedIn = (cause === 'load' || cause === 'callback') && !authorization?.[1].error
  return {
    to: { name: state.user ? 'renewing' : 'signingIn', attempt, seenMarks, error: undefined },
    tab: isSignedIn ? { signedInBy: grant, seenMarks } : undefined,
    start: attempt,
  }
}

/** Signs in silently if this tab was signed in or, with `staySignedIn`, if this browser is. */
function resume(state: State, facts: Facts): Step {
  const { settings, tab, browser, marks } = facts
  if (state.user) return giveUp(state, facts)
  const isBrowserSignedIn = browser.seenMarks && !hasNewMark(marks, browser.seenMarks)
  if (settings.staySignedIn && isBrowserSignedIn && !facts.isSessionEnding)
    return begin(state, facts, { cause: 'load' })
  if (tab.signedInBy) return begin(state, facts, { cause: 'load', seenMarks: tab.seenMarks ?? '' })
  return giveUp(state, facts)
}

// Nobody signs in faster than this.
const MIN_STAY_MS = 1000

/**
 * When the person went on from the login page, or 0 if the trip showed them none. `loadedAt` alone cannot tell,
 * since WebKit starts a page's clock again when a redirect changes sites.
 */
const wentOnAt = ({ tab, loadedAt }: Facts): number =>
  loadedAt - (tab.leftAt ?? 0) > MIN_STAY_MS ? loadedAt : 0

/** The page's URL holds the authorization server's answer. */
function finish(state: State, facts: Facts, answer: Answer): Step {
  const { settings, tab, browser, marks } = facts
  const { pending } = tab
  if (pending ? pending.state !== answer.state : browser.isHalted)
    return { ...giveUp(state, facts, loginFailed('state_mismatch')), showUrl: settings.redirectUri }

  const request: Partial<LoginRequest> = pending ?? browser
  const { grant = settings.grant, isSilent, scopes, returnTo = settings.appRoot } = request
  const seenMarks = isSilent ? (tab.seenMarks ?? '') : marks.join()
  // The code is of no use if another tab began the login, as with a magic link, or another client on this
  // page did. If a logout came meanwhile, it may be from a session that has ended. The session decides then.
  const isOurs = !scopes || settings.scope in scopes
  const isUsable = pending && (answer.error ?? (isOurs && !hasNewMark(marks, pending.seenMarks ?? seenMarks)))

  // A logout wins over an earlier login(), unless the person went on from the login page after it.
  const isOvertaken = hasNewMark(marks, pending?.seenMarks ?? seenMarks, wentOnAt(facts))

  // A session that is being ended must sign nobody in (P10).
  const step =
    isOvertaken || (!isUsable && facts.isSessionEnding)
      ? signOut('logout')
      : begin(state, facts, {
          cause: isUsable && !isSilent ? 'callback' : 'load',
          grant,
          scope: scopes?.[settings.scope] ?? scopeOf(state, facts),
          seenMarks,
          isAsked: !isSilent,
          authorization: isUsable ? [pending, answer] : undefined,
        })
  const granted = answer.error ? undefined : scopes
  return {
    ...step,
    tab: { scopes: { ...tab.scopes, ...granted }, ...step.tab, pending: undefined },
    restorePage: pending ?? { returnTo },
  }
}

export const init: Event<[answer?: Answer]> = (state, facts, answer) =>
  answer ? finish(state, facts, answer) : resume(state, facts)

/**
 * `seenMarks` are the logouts known when `renew()` was called, so a logout cancels it even while it waits.
 * A session that is being ended must sign nobody in (P10).
 */
export const renew: Event<[scope: string | undefined, seenMarks: string]> = (
  state,
  facts,
  scope,
  seenMarks,
) =>
  hasNewMark(facts.marks, seenMarks) || (facts.isSessionEnding && !state.user)
    ? giveUp(state, facts)
    : begin(state, facts, { cause: 'renew', scope: scope ?? scopeOf(state, facts), isAsked: true })

/** A call needs tokens, the network is back, or a pause is over. */
export const retry: Event = (state, facts) => begin(state, facts, { cause: 'retry' })

/** The server has said that the page's login is too old to refresh. */
export const expired: Event = (state, facts) =>
  facts.settings.staySignedIn && !facts.browser.isHalted
    ? begin(state, facts, { cause: 'expiry' })
    : signOut('expiry')
