import { type Charge, type Tally, type WindowId, windowName } from '../charges'
import type { DeclareKey } from './shard'

export const userKey = (user: string): string => `u:${user}`
const addressKey = (address: string): string => `address:${address}`
const appKey = (): string => 'app'

// A key costs Redis far more memory than a window does, so each subject has just one.
const KEY_NAMES: Record<WindowId['name'], (subject: string) => string> = {
  page: addressKey,
  asset: addressKey,
  request: addressKey,
  'login-address': addressKey,
  user: userKey,
  refresh: userKey,
  'login-user': userKey,
  taken: userKey,
  paid: userKey,
  login: appKey,
  client: appKey,
  light: appKey,
  heavy: appKey,
  custom: (subject) => `quota:${subject}`,
  // A key of its own, so that it goes as soon as the debt is paid.
  debt: (subject) => `debt:${subject}`,
}

const keyOf = (key: DeclareKey, { name, subject }: WindowId): number => key(KEY_NAMES[name](subject))

const encodeTally = (key: DeclareKey, tally: Tally): unknown[] => [
  keyOf(key, tally),
  windowName(tally),
  tally.windowMs,
  tally.little,
]

/** [key, field, limit, windowMs, cost, tallies, entry, pools, pays], cut short where the rest is absent. */
function encodeCharge(key: DeclareKey, charge: Charge): unknown[] {
  const { limit, windowMs, cost, crowd, pays } = charge
  const encoded: unknown[] = [keyOf(key, charge), windowName(charge), limit, windowMs, cost]
  if (!crowd && !pays) return encoded

  // False stands for a missing part, since Lua reads JSON's null as a value that is true.
  encoded.push(crowd?.tallies.map((tally) => encodeTally(key, tally)) ?? false)
  const { entry = false, pools } = crowd ?? {}
  if (!entry && !pools && !pays) return encoded

  return [
    ...encoded,
    entry,
    pools ? [encodeTally(key, pools.light), encodeTally(key, pools.heavy), pools.fullLimit] : false,
    pays?.map((debt) => [keyOf(key, debt), windowName(debt), debt.windowMs]) ?? false,
  ]
}

/** The charges as scripts/quotas.ts reads them. */
export const withKeys = (key: DeclareKey, charges: Charge[]): object[] =>
  charges.map((charge) => encodeCharge(key, charge))
