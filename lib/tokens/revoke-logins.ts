import { optional, shape } from '../common/checks'
import { fingerprint } from '../common/crypto'
import { parentClientId, store, userId } from '../options/shared'
import type { Store } from '../stores/store'

export interface RevokeLoginsOptions {
  store: Store
  /** A number stands for its decimal string. */
  userId: string | number | bigint
  /** One parent client. Default: all. */
  clientId?: string
}

const checkOptions = shape({ store, userId, clientId: optional(parentClientId) })

/**
 * Ends all of a user's logins at once, as after a password change, and returns the parent clients that had any.
 * End the user's sessions at your login page first, or a reload will sign them in again.
 */
export async function revokeLogins(options: RevokeLoginsOptions): Promise<string[]> {
  const checked = checkOptions(options, 'revokeLogins')
  return checked.store.revokeUser(fingerprint(checked.userId), checked.clientId)
}
