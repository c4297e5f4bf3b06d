import type { EndCause } from '../../protocol'
import type { QuotaName } from './quotas'
import type { Sender } from './tokens'

export interface LoginLabels {
  /** The parent client. */
  clientId: string
  userId: string
  /** Names the login in logs. It opens nothing. */
  familyId: string
}

interface LoginStart extends LoginLabels, Sender {
  type: 'family_opened'
  scopes: string[]
  /** The label of its session, as in `listLogins`. */
  session?: string
}

interface LoginEnd extends LoginLabels {
  type: 'family_revoked'
  cause: EndCause
}

/** The application revoked a user's logins: all, or those at one client, of one session or of all but one. */
interface UserRevoked {
  type: 'user_revoked'
  userId: string
  clientId?: string
  session?: string
  exceptSession?: string
}

/** With `signInWhenBusy`, someone who is not signed in was over this quota, and was told to sign in first. */
interface LoginDeferred {
  type: 'login_deferred'
  quota: QuotaName
  clientId: string
  address: string
}

export type LoginEvent = LoginDeferred | LoginStart | LoginEnd | UserRevoked
