// A trip is a navigation to the authorization server and back. These are the checks that keep that from
// becoming a loop (P12).
import { loginFailed } from '../errors'
import { hasNewMark } from '../memory/logout-marks'
import type { LoginRequest } from '../memory/tab-memory'
import { begin, scopeOf } from './signing-in'
import { giveUp, sessionOver } from './signing-out'
import { type Attempt, type Event, Motive, type Situation, type Step } from './types'

// More than one, for someone who reloads impatiently.
const MAX_TRIES = 3

// How soon after the last trip came back this page began to load. At once, only a script can have done it.
// Within seconds it may have been a person, so that takes more rounds to count as a loop.
const AT_ONCE_MS = 20
const SOON_MS = 2000
const MAX_TRIES_IF_SOON = 10

/** The trips in a row that no person asked for, and whether that is too many. */
function unaskedTrips(now: Situation): [count: number, isTooMany: boolean] {
  const pauseMs = now.loadedAt - (now.tab.returnedAt ?? Infinity)
  const count = pauseMs > (now.settings.onReturn ? SOON_MS : 0) ? 0 : (now.tab.silentTries ?? 0)
  return [count, count >= (pauseMs > AT_ONCE_MS ? MAX_TRIES_IF_SOON : MAX_TRIES)]
}

const loop = (): Error => loginFailed('redirect_loop', 'onReturn must not load a page')

export function leaveSilently(now: Situation, attempt: Attempt): Step {
  const [count, isTooMany] = unaskedTrips(now)
  // Either the answers never reach us, or they do and the app leaves again each time.
  if (isTooMany) return now.tab.returnedAt ? giveUp(now, loop()) : sessionOver(now, attempt)
  const trip = { returnTo: now.pageUrl, grant: attempt.grant, isSilent: true }
  const step = begin(now, { ...attempt, trip, replacesPage: true })
  return { ...step, tab: { ...step.tab, silentTries: count + 1, returnedAt: undefined } }
}

/** It takes the place of any other attempt. `isUnasked` means that the app called it with no click behind it. */
export const login: Event<[request: LoginRequest, isUnasked: boolean]> = (now, request, isUnasked) => {
  const { tab } = now
  const { scope = scopeOf(now) } = request
  const [count, isTooMany] = unaskedTrips(now)
  if (now.attempt?.motive === Motive.login || hasNewMark(now.marks, request.seenMarks)) return {}
  // Back from the login page must not lead to it again.
  if (isUnasked && now.hasComeBack && tab.pending && !tab.pending.isSilent)
    return { to: { failure: loginFailed('cancelled') }, forgetsBack: true }
  if (isUnasked && isTooMany && tab.returnedAt) return { to: { failure: now.failure ?? loop() } }

  const trip: LoginRequest = now.isSessionEnding ? { ...request, prompt: 'login' } : request
  return {
    // A page that leaves unasked gives up its place in the history, so that Back leaves the app too.
    ...begin(now, { motive: Motive.login, scope, trip, replacesPage: isUnasked }),
    tab: { silentTries: isUnasked ? count + 1 : 0, returnedAt: undefined, endSession: undefined },
    browser: { isHalted: undefined, returnTo: request.returnTo, scopes: { [now.settings.scope]: scope } },
  }
}

export const cameBack: Event<[hasComeBack: boolean]> = (_now, hasComeBack) => ({
  to: { hasComeBack },
})
