import type { Report } from '.'
import type { LoginLabels } from './logins'

export type TokenEvent = {
  type: 'replay'
  credential: 'access_token' | 'refresh_token' | 'code'
} & LoginLabels

export function reportTheft(
  report: Report,
  credential: TokenEvent['credential'],
  { clientId, userId, familyId }: LoginLabels,
): void {
  report({ type: 'replay', credential, clientId, userId, familyId })
  report({ type: 'family_revoked', cause: 'theft', clientId, userId, familyId })
}
