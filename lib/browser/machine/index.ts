// The page's sign-in state, as one pure function. docs/internals/architecture.md has the drawing.
import { hasNewMark, type Marks } from '../memory/logout-marks'
import { failed, granted, refreshed, refused } from './outcomes'
import { expired, init, renew, retry } from './signing-in'
import { ended, loaded, loggedOut, logout, logoutSeen } from './signing-out'
import { cameBack, login } from './trips'
import type { Effects, Event, Facts, State, StateName } from './types'

/** The events that each state heeds. Any other does nothing. */
const HEEDS: Record<StateName, unknown[]> = {
  new: [loaded, init, renew],
  signedOut: [init, renew],
  signingIn: [refused, failed],
  unreachable: [init, renew, retry],
  stranded: [init, renew],
  signedIn: [init, renew, refreshed, expired, ended],
  renewing: [refused, failed, refreshed, ended],
  signingOut: [loggedOut],
}
const ALWAYS_HEEDED = [login, logout, logoutSeen, granted, cameBack]

export function next<Details extends unknown[]>(
  state: State,
  facts: Facts,
  event: Event<Details>,
  details: Details,
): [State, Effects] {
  const isHeeded = [...HEEDS[state.name], ...ALWAYS_HEEDED].includes(event)
  const { to, ...effects } = isHeeded ? event(state, facts, ...details) : {}
  return [{ ...state, ...to }, effects]
}

/** Whether a logout has come since the page's login or attempt began. If so, `logoutSeen` is due (P10). */
export const isOvertaken = ({ seenMarks }: State, marks: Marks): boolean =>
  seenMarks !== undefined && hasNewMark(marks, seenMarks)

/** True when no sign-in or sign-out is under way. Until then, `init()` and `renew()` wait. */
export const isSettled = ({ name, attempt }: State): boolean => !attempt && name !== 'signingOut'
