// The ways in which an attempt begins.
import { loginFailed } from '../errors'
import { hasNewMark } from '../memory/logout-marks'
import type { Answer, TabFacts } from '../memory/tab-memory'
import { giveUp, signOut } from './signing-out'
import type { Attempt, Effect, Facts, State, Step, Transition } from './types'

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
    isResuming: true,
    ...plan,
  }
  const { seenMarks, authorization } = attempt
  // The session that is ending would sign us in again. Only a login page can vouch for a new one.
  const isTooSoon = facts.isSessionEnding && attempt.isAsked && !authorization && !state.user
  if (isTooSoon || hasNewMark(marks, seenMarks)) return signOut(state, 'logout')
  return [
    { name: state.user ? 'renewing' : 'signingIn', attempt, seenMarks, error: undefined },
    ['authorize', attempt, state.failures],
  ]
}

/** For an attempt that the app asks for, whether or not anyone is signed in. */
export function beginAsked(state: State, facts: Facts, plan: Parameters<typeof begin>[2]): Step {
  const { tab, marks } = facts
  const wasSignedIn = tab.signedInBy !== undefined && !hasNewMark(marks, tab.seenMarks)
  const isResuming = wasSignedIn || (state.user ?? state.attempt) !== undefined
  return begin(state, facts, { ...plan, isAsked: true, isResuming })
}

/** Signs in silently if this tab was signed in or, with `staySignedIn`, if this browser is. */
function resume(state: State, facts: Facts): Step {
  const { settings, tab, browser, marks } = facts
  if (state.user) return [{ error: undefined }]
  if (settings.staySignedIn && browser.seenMarks && !hasNewMark(marks, browser.seenMarks))
    return begin(state, facts, { cause: 'load' })
  if (tab.signedInBy) return begin(state, facts, { cause: 'load', seenMarks: tab.seenMarks ?? '' })
  // The storage has been cleared since an attempt failed.
  return state.attempt ? begin(state, facts, { cause: 'load' }) : giveUp(state)
}

/** The page's URL holds the authorization server's answer. */
function finish(state: State, facts: Facts, answer: Answer): Step {
  const { settings, tab, browser, marks } = facts
  const { pending } = tab
  if (pending ? pending.state !== answer.state : browser.isHalted)
    return [...giveUp(state, loginFailed('state_mismatch')), ['showUrl', settings.redirectUri]]

  const { grant = settings.grant, clientScope = settings.scope, isSilent, scope } = pending ?? {}
  const scopes = { ...tab.scopes, ...(pending ? { [clientScope]: scope } : browser.scopes) }
  const seenMarks = isSilent ? (tab.seenMarks ?? '') : marks.join()
  // The code is of no use if another tab began the login, as with a magic link, or another client on this
  // page did. If a logout came meanwhile, it may be from a session that has ended. The session decides then.
  const isOurs =
    pending && clientScope === settings.scope && !hasNewMark(marks, pending.seenMarks ?? seenMarks)
  const isUsable = isOurs || (pending && answer.error)
  // If the page is reloaded or the network fails now, a silent login can pick up from here.
  const signedIn: TabFacts = answer.error ? {} : { signedInBy: grant, seenMarks, scopes }

  const [changes, ...effects] = begin(state, facts, {
    cause: isUsable && !isSilent ? 'callback' : 'load',
    grant,
    scope: scopes[settings.scope] ?? settings.scope,
    seenMarks,
    isAsked: !isSilent,
    authorization: isUsable ? [pending, answer] : undefined,
  })
  const restore: Effect = ['restorePage', pending ?? { returnTo: browser.returnTo ?? settings.appRoot }]
  return [changes, ['rememberInTab', { ...signedIn, pending: undefined }], ...effects, restore]
}

export const init: Transition<'init'> = (state, facts, { answer }) =>
  answer ? finish(state, facts, answer) : resume(state, facts)

export const renew: Transition<'renew'> = (state, facts, { scope = scopeOf(state, facts), seenMarks }) =>
  // A logout came while this call waited its turn.
  hasNewMark(facts.marks, seenMarks)
    ? [{ error: undefined }]
    : beginAsked(state, facts, { cause: 'renew', scope })

export const retry: Transition<'retry'> = (state, facts) =>
  begin(state, facts, { cause: 'retry', isAsked: state.attempt?.isAsked })

export const expired: Transition<'expired'> = (state, facts) =>
  facts.settings.staySignedIn && !facts.browser.isHalted
    ? begin(state, facts, { cause: 'expiry' })
    : signOut(state, 'expiry')
