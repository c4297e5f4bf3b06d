// The crowd rule's numbers, and when it applies. docs/quotas.md gives the reasons for them.
import type { Charge, Crowd } from './charges'

/** In a quota that holds fewer full shares than this, honest callers would be a crowd. */
const MIN_SHARES = 10

/** "Little" is this part of a full share. */
const LITTLE_PER_SHARE = 50

/**
 * Past the threshold, a quota rises in steps, and each admits callers half as heavy as the one below.
 * So the heaviest are refused first. Above the top step, only those who have taken little get in.
 */
export const STEPS = 3
export const STEPS_PER_LIMIT = 200

/** While a quota's count is under this, the rule refuses nobody. */
export const thresholdOf = (limit: number): number => Math.ceil((limit * 4) / 5)

export const littleOf = (share: number): number => Math.max(1, Math.floor(share / LITTLE_PER_SHARE))

/** `option` is the application's `crowd` option, if it set one. */
export const isCrowdRuleOn = (option: boolean | undefined, limit: number, share: number): boolean =>
  option ?? limit >= MIN_SHARES * share

/** The rule for a shared quota whose callers are users. `own` is the same call's charge on the user's quota. */
export function crowdOfUsers(
  own: Charge,
  { limit, windowMs }: Pick<Charge, 'limit' | 'windowMs'>,
  option: boolean | undefined,
): Crowd | undefined {
  const share = own.limit * Math.ceil(windowMs / own.windowMs)
  if (!isCrowdRuleOn(option, limit, share)) return undefined
  const { name, subject } = own
  const little = littleOf(share)
  if (own.windowMs === windowMs) return { tallies: [{ name, subject, windowMs, little }] }
  // The user's own window covers another span of time, so it cannot say what they hold of this one.
  return { tallies: [{ name: 'taken', subject, windowMs, little }], entry: 'add' }
}
