import type { Report } from '.'
import type { LoginLabels } from './logins'

/** Who sent a request. */
export interface Sender {
  /** An IPv4 address, or an IPv6 /56. */
  address: string
  /** The `User-Agent`, as at most 200 printable ASCII characters. The sender chose it, so escape it in a page. */
  browser?: string
}

export type TokenEvent = {
  type: 'replay'
  credential: 'access_token' | 'refresh_token' | 'code'
} & LoginLabels &
  Partial<Sender>

export function reportTheft(
  report: Report,
  credential: TokenEvent['credential'],
  { clientId, userId, familyId }: LoginLabels,
  sender?: Sender,
): void {
  report({ type: 'replay', credential, clientId, userId, familyId, ...sender })
  report({ type: 'family_revoked', cause: 'theft', clientId, userId, familyId })
}
