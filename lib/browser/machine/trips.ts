// Leaving the page for the authorization server, and the guards that keep that from becoming a loop.
import { loginFailed } from '../errors'
import type { LoginRequest } from '../memory/tab-memory'
import { beginAsked, scopeOf } from './signing-in'
import { giveUp, sessionOver } from './signing-out'
import type { Attempt, Effect, Facts, State, Step, Transition } from './types'

// More than one, for someone who reloads impatiently.
const MAX_TRIES = 3
const FAILURE_MEMORY_MS = 30_000

// How soon after a silent redirect the next page load began. At once, only a script can have done it.
// Within seconds it may have been a person, so that takes more rounds to count as a loop.
const AT_ONCE_MS = 20
const SOON_MS = 2000
const MAX_TRIES_IF_SOON = 10

export const framed = (): Error =>
  loginFailed(
    'framed',
    "no login page can be shown in another origin's frame. Sign in at the top, then renew()",
  )

function recentFailures({ tab: { failure }, now }: Facts): number {
  return failure && now - failure.at < FAILURE_MEMORY_MS ? failure.count : 0
}

/** Counts a trip that ended in an error, so that an app which calls login() by itself stops trying. */
export const noteFailure = (facts: Facts, reason: string, count = recentFailures(facts) + 1): Effect => [
  'rememberInTab',
  { failure: { reason, count, at: facts.now } },
]

/** A trip that the app has begun goes on, and takes the attempt's place. */
export const leave = ({ trip }: State, request: LoginRequest, attempt: Attempt): Step =>
  trip.name === 'preparing'
    ? [{ trip: { ...trip, attempt } }]
    : [{ trip: { name: 'preparing', request, attempt } }, ['prepare', request]]

export function leaveSilently(state: State, facts: Facts, attempt: Attempt): Step {
  const { silentTries = 0, returnedAt } = facts.tab
  const pauseMs = facts.loadedAt - (returnedAt ?? Infinity)
  const tries = pauseMs > (facts.settings.onReturn ? SOON_MS : 0) ? 0 : silentTries

  if (tries >= (pauseMs > AT_ONCE_MS ? MAX_TRIES_IF_SOON : MAX_TRIES)) {
    // The answers never reach us.
    if (!returnedAt) return sessionOver(state, facts)
    const cause =
      'logins go by redirect here, so onReturn must not load a page, and a page can have one client'
    return [
      ...giveUp(state, loginFailed('redirect_loop', cause)),
      noteFailure(facts, 'redirect_loop', MAX_TRIES),
    ]
  }
  const { grant, scope, seenMarks } = attempt
  return [
    ...leave(state, { returnTo: facts.href, grant, scope, isSilent: true, replacesPage: true }, attempt),
    ['rememberInTab', { signedInBy: grant, seenMarks, silentTries: tries + 1, returnedAt: undefined }],
  ]
}

export const login: Transition<'login'> = (state, facts, { request: asked, isUnasked }) => {
  const { trip } = state
  const { settings, tab, marks } = facts
  const { scope = scopeOf(state, facts), returnTo } = asked
  const refuse = (error: Error): Step => [{ trip: { ...trip, error } }, ['stay']]

  if (trip.name === 'preparing' && !trip.request?.isSilent) return [{}]
  // Back from the login page must not lead to it again.
  if (isUnasked && trip.name === 'cameBack' && tab.pending && !tab.pending.isSilent)
    return refuse(loginFailed('cancelled'))
  if (isUnasked && tab.failure && recentFailures(facts) >= MAX_TRIES)
    return refuse(state.error ?? loginFailed(tab.failure.reason))

  const request: LoginRequest = {
    ...asked,
    scope,
    prompt: facts.isSessionEnding ? 'login' : asked.prompt,
    seenMarks: marks.join(),
    // A page that leaves unasked gives up its place in the history, so that Back leaves the app too.
    replacesPage: isUnasked,
  }
  return [
    { trip: { name: 'preparing', request, attempt: trip.attempt } },
    ['rememberInTab', { endSession: undefined }],
    ['rememberInBrowser', { isHalted: undefined, returnTo, scopes: { [settings.scope]: scope } }],
    ['prepare', request],
  ]
}

/** Login pages refuse to be shown in another origin's frame, so only a session that exists can be used. */
export const loginInFrame: Transition<'loginInFrame'> = (state, facts, { request }) =>
  request.prompt || request.maxAge !== undefined
    ? [{ error: framed() }]
    : beginAsked(state, facts, { cause: 'frame', scope: request.scope ?? scopeOf(state, facts) })

export const prepared: Transition<'prepared'> = ({ trip }, _facts, { request, url }) =>
  request === trip.request ? [{ trip: { ...trip, name: 'leaving' } }, ['navigate', request, url]] : [{}]

function endTrip(state: State, name: 'here' | 'cameBack', error?: Error): Step {
  const trip = { name, error }
  if (!state.attempt || state.attempt !== state.trip.attempt) return [{ trip }]
  if (!error && !state.user) return [{ trip, name: 'stranded' }]
  const [changes, ...effects] = giveUp(state, error)
  return [{ ...changes, trip }, ...effects]
}

export const stayed: Transition<'stayed'> = (state, _facts, { request, error }) =>
  request === state.trip.request ? endTrip(state, 'here', error) : [{}]

export const cameBack: Transition<'cameBack'> = (state) => endTrip(state, 'cameBack')
