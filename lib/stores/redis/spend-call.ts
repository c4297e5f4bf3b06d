// Every API request makes this call, so it is written as briefly as it can be. Redis spends more time
// on reading JSON than on running commands.
import type { AccessTokenSpend } from '../store'
import { userKey, writeCharges } from './charge-format'
import { familyKey } from './login-methods'
import { laneField } from './scripts/families'
import type { DeclareKey } from './shard'

export type SpendCall = [
  family: number,
  user: number,
  ends: number,
  generation: number,
  laneField: string,
  position: number,
  expiresAt: number,
  attempt: string,
  /** Left out when they are those of the batch's first call, as they nearly always are. */
  charges?: unknown[],
]

const CHARGES = 8

function isSameList(a: unknown, b: unknown): boolean {
  if (!Array.isArray(a) || !Array.isArray(b) || a.length !== b.length) return false
  return a.every((item, index) => item === b[index] || isSameList(item, b[index]))
}

export function writeSpend(
  key: DeclareKey,
  token: AccessTokenSpend,
  first: SpendCall | undefined,
): SpendCall {
  const call: SpendCall = [
    key(familyKey(token.familyId), 'rare'),
    key(userKey(token.user), 'rare'),
    key('ends'),
    token.generation,
    laneField(token.generation, token.lane),
    token.position,
    token.expiresAt,
    token.attempt,
  ]
  const charges = writeCharges(key, token.charges, token.user)
  if (!isSameList(charges, first?.[CHARGES])) call[CHARGES] = charges
  return call
}
