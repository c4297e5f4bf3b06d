import type { EndCause } from '../../protocol'

export interface LoginLabels {
  /** The parent client. */
  clientId: string
  userId: string
  /** Names the login in logs. It opens nothing. */
  familyId: string
}

export type LoginEvent = { type: 'family_revoked'; cause: EndCause } & LoginLabels
