import { fingerprint } from '../../common/crypto'
import type { Charge } from '../../stores/charges'
import type { OneTimeId } from '../../tokens/client-id'
import type { Client } from '../clients/registration'

/** What one authorization takes from the parent's quota, and from its user's or its address's share. */
export function loginCharges({ quota, shares }: Client, id: OneTimeId, userId: string | undefined): Charge[] {
  // The addend keeps 0.29 of 100 from being rounded down to 28.
  const part = (share: number): number => Math.max(1, Math.floor(quota.limit * share + 1e-6))
  const charge = (name: Charge['name'], subject: string, limit: number): Charge => ({
    name,
    subject,
    limit,
    windowMs: quota.windowMs,
    cost: 1,
  })

  if (userId !== undefined) {
    return [
      charge('login', id.parent, quota.limit),
      charge('login-user', fingerprint(userId), part(shares.user)),
    ]
  }
  // The same count under a lower ceiling, which keeps the last part for signed-in users.
  const total = charge('login', id.parent, part(1 - shares.reserve))
  if (id.isAllowed) return [total]
  return [total, charge('login-address', id.address.caller, part(shares.address))]
}
