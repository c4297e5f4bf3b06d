// The ways in which an attempt begins.
import { loginFailed } from '../errors'
import { hasNewMark } from '../memory/logout-marks'
import type { Answer, LoginRequest } from '../memory/tab-memory'
import { giveUp, signOut } from './signing-out'
import { type Attempt, type Event, Motive, Phase, type Situation, type Step } from './types'

// Nobody signs in faster than this.
const MIN_STAY_MS = 1000

/** The scope that this client last asked for in this tab. */
export const scopeOf = (now: Situation): string =>
  now.scope ?? now.tab.scopes?.[now.settings.scope] ?? now.settings.scope

export function begin(now: Situation, plan: Partial<Attempt> & Pick<Attempt, 'motive'>): Step {
  const { motive, grant = now.tab.signedInBy ?? now.settings.grant, scope = scopeOf(now) } = plan
  const attempt: Attempt = { beganAt: now.time, ...plan, grant, scope }
  const seenMarks = now.marks.join()

  // From here on the tab counts as signed in. If the page goes or the network fails, it tries again.
  const isSignedIn = (motive === Motive.load || motive === Motive.callback) && !plan.authorization?.[1].error
  return {
    to: { phase: now.user ? Phase.renewing : Phase.signingIn, attempt, seenMarks, failure: undefined },
    tab: isSignedIn ? { signedInBy: grant, seenMarks } : undefined,
    start: attempt,
  }
}

/** Signs in silently if this tab was signed in or, with `staySignedIn`, if this browser is. */
function resume(now: Situation): Step {
  const { tab, browser, marks } = now
  if (now.user) return giveUp(now)
  const isBrowserSignedIn = browser.seenMarks && !hasNewMark(marks, browser.seenMarks)
  if (now.settings.staySignedIn && isBrowserSignedIn && !now.isSessionEnding)
    return begin(now, { motive: Motive.load })
  if (!tab.signedInBy) return giveUp(now)
  return hasNewMark(marks, tab.seenMarks) ? signOut('logout') : begin(now, { motive: Motive.load })
}

/**
 * When the person went on from the login page, or 0 if the trip showed them none. `loadedAt` alone cannot tell,
 * since WebKit starts a page's clock again when a redirect changes sites.
 */
const wentOnAt = (now: Situation): number =>
  now.loadedAt - (now.tab.leftAt ?? 0) > MIN_STAY_MS ? now.loadedAt : 0

/** The page's URL holds the authorization server's answer. */
function finish(now: Situation, answer: Answer): Step {
  const { settings, tab, browser, marks } = now
  const { pending } = tab
  if (pending ? pending.state !== answer.state : browser.isHalted)
    return { ...giveUp(now, loginFailed('state_mismatch')), showUrl: settings.redirectUri }

  const request: Partial<LoginRequest> = pending ?? browser
  const { grant = settings.grant, isSilent, scopes, returnTo = settings.appRoot } = request
  const seenMarks = isSilent ? tab.seenMarks : (pending?.seenMarks ?? marks.join())
  // The code is of no use if another tab began the login, as with a magic link, or another client on this
  // page did. If a logout came meanwhile, it may be from a session that has ended. The session decides then.
  const isOurs = !scopes || settings.scope in scopes
  const isUsable = pending && (answer.error ?? (isOurs && !hasNewMark(marks, seenMarks)))
  // A logout wins over an earlier login(), unless the person went on from the login page after it.
  // And a session that is being ended must sign nobody in (P10).
  const isLoggedOut =
    hasNewMark(marks, seenMarks, isSilent ? 0 : wentOnAt(now)) || (!isUsable && now.isSessionEnding)

  const step = isLoggedOut
    ? signOut('logout')
    : begin(now, {
        motive: isUsable && !isSilent ? Motive.callback : Motive.load,
        grant,
        scope: scopes?.[settings.scope],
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

export const init: Event<[answer?: Answer]> = (now, answer) => (answer ? finish(now, answer) : resume(now))

/**
 * `seenMarks` are the logouts known when `renew()` was called, so a logout cancels it even while it waits.
 * A session that is being ended must sign nobody in (P10).
 */
export const renew: Event<[scope: string | undefined, seenMarks: string]> = (now, scope, seenMarks) =>
  hasNewMark(now.marks, seenMarks) || (now.isSessionEnding && !now.user)
    ? giveUp(now)
    : begin(now, { motive: Motive.renew, scope, isAsked: true })

/** A call needs tokens, the network is back, or a pause is over. */
export const retry: Event = (now) => begin(now, { motive: Motive.retry })

/** The server has said that the page's login is too old to refresh. */
export const expired: Event = (now) =>
  now.settings.staySignedIn && !now.browser.isHalted
    ? begin(now, { motive: Motive.expiry })
    : signOut('expiry')
