// The page's sign-in state, as one pure function. docs/architecture.md has the drawing.
import { hasNewMark, type Marks } from '../memory/logout-marks'
import { failed, granted, refused } from './outcomes'
import { expired, init, renew, retry } from './signing-in'
import { ended, loaded, loggedOut, logout, logoutSeen } from './signing-out'
import { cameBack, login, loginInFrame, prepared, stayed } from './trips'
import type { Effect, Events, Facts, State, StateName, Transition } from './types'

type Transitions = { [Name in keyof Events]?: Transition<Name> }

const refreshed: Transition<'refreshed'> = (_state, _facts, { user }) => [{ user }]

const IN_ANY_STATE: Transitions = {
  login,
  loginInFrame,
  prepared,
  stayed,
  cameBack,
  logout,
  logoutSeen,
  granted,
}

/** What each event does in each state. An event that is not listed does nothing. */
const TRANSITIONS: Record<StateName, Transitions> = {
  new: { loaded, init, renew },
  signedOut: { init, renew },
  signingIn: { refused, failed },
  unreachable: { init, renew, retry },
  stranded: { init, renew },
  signedIn: { init, renew, refreshed, expired, ended },
  renewing: { refused, failed, refreshed, ended },
  signingOut: { loggedOut },
}

export const initialState = (hasComeBack: boolean): State => ({
  name: 'new',
  trip: { name: hasComeBack ? 'cameBack' : 'here' },
  failures: 0,
})

export function next<Name extends keyof Events>(
  state: State,
  name: Name,
  event: Events[Name],
  facts: Facts,
): [State, Effect[]] {
  const transition = TRANSITIONS[state.name][name] ?? IN_ANY_STATE[name]
  const [changes, ...effects] = transition?.(state, facts, event) ?? [{}]
  return [{ ...state, ...changes }, effects]
}

/** Whether a logout has come since the page's login or attempt began. If so, `logoutSeen` is due (P10). */
export const isOvertaken = ({ seenMarks }: State, marks: Marks): boolean =>
  seenMarks !== undefined && hasNewMark(marks, seenMarks)

/** Whether `init()` and `renew()` must wait their turn. */
export const isBusy = ({ name, trip }: State): boolean =>
  ['signingIn', 'renewing', 'signingOut'].includes(name) || trip.attempt !== undefined
