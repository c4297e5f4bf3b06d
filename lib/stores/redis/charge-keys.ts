import type { QuotaKind } from '../../common/events'
import { type Charge, windowName } from '../charges'
import type { DeclareKey } from './shard'

export const userKey = (user: string): string => `u:${user}`
const addressKey = (address: string): string => `address:${address}`
const appKey = (): string => 'app'

// A key costs Redis far more memory than a window does, so each subject has just one.
const QUOTA_KEYS: Record<QuotaKind, (subject: string) => string> = {
  page: addressKey,
  asset: addressKey,
  request: addressKey,
  'login-address': addressKey,
  user: userKey,
  refresh: userKey,
  'login-user': userKey,
  login: appKey,
  client: appKey,
  custom: (subject) => `quota:${subject}`,
}

export const withKeys = (key: DeclareKey, charges: Charge[]): object[] =>
  charges.map((charge) => [
    key(QUOTA_KEYS[charge.name](charge.subject)),
    windowName(charge),
    charge.limit,
    charge.windowMs,
    charge.cost,
  ])
