// The page's sign-in state, as one pure function. docs/internals/architecture.md has the drawing.
import { failed, granted, refreshed, refused } from './outcomes'
import { expired, init, renew, retry } from './signing-in'
import { ended, loaded, loggedOut, logout, logoutSeen } from './signing-out'
import { cameBack, login } from './trips'
import { type Effects, type Event, type Facts, Phase, type State } from './types'

/** The events that each state heeds. Any other does nothing. */
const HEEDS: Record<Phase, unknown[]> = {
  [Phase.new]: [loaded, init, renew],
  [Phase.signedOut]: [init, renew],
  [Phase.signingIn]: [refused, failed],
  [Phase.unreachable]: [init, renew, retry],
  [Phase.stranded]: [init, renew],
  [Phase.signedIn]: [init, renew, refreshed, expired, ended],
  [Phase.renewing]: [refused, failed, refreshed, ended],
  [Phase.signingOut]: [loggedOut],
}
const ALWAYS_HEEDED = [login, logout, logoutSeen, granted, cameBack]

export function next<Details extends unknown[]>(
  state: State,
  facts: Facts,
  event: Event<Details>,
  details: Details,
): [State, Effects] {
  const isHeeded = [...HEEDS[state.phase], ...ALWAYS_HEEDED].includes(event)
  const step = isHeeded ? event({ ...state, ...facts }, ...details) : {}
  return [{ ...state, ...step.to }, step]
}

/** True when no sign-in or sign-out is under way. Until then, `init()` and `renew()` wait. */
export const isSettled = ({ phase, attempt }: State): boolean => !attempt && phase !== Phase.signingOut
