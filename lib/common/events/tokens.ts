import type { EndCause, RefusalReason } from '../../protocol'
import type { Report } from '.'
import type { LoginLabels } from './logins'

/** Who sent a request. */
export interface Sender {
  /** An IPv4 address, or an IPv6 /56. */
  address: string
  /** The `User-Agent`, as at most 200 printable ASCII characters. The sender chose it, so escape it in a page. */
  browser?: string
}

interface Replayer extends Sender {
  /** It looks like one of your own servers passing on the token of a call, where it should use `serviceTokens`. */
  likelyForwarded?: true
}

/** The theft alarm. */
interface ReplayEvent extends LoginLabels, Replayer {
  type: 'replay'
  credential: 'access_token' | 'refresh_token' | 'code'
}

/** What the caller is told only as `invalid`. */
export type WhyInvalid =
  | 'missing'
  | 'malformed'
  /** Forged, or made by a process with another secret. */
  | 'bad_signature'
  | 'wrong_issuer'
  | 'wrong_audience'
  /** Made by `serviceTokens`, for a service and not for a guard. */
  | 'service_token'
  | 'bad_proof'

/** It names the login only if the token is genuine. A replay has an event of its own, and not this one. */
export interface TokenRefusedEvent extends Partial<LoginLabels> {
  type: 'token_refused'
  credential: ReplayEvent['credential'] | 'ticket'
  /** `unknown_login`: the token is in date, but the store has lost its login or never had it. */
  reason: WhyInvalid | Exclude<RefusalReason, 'invalid' | 'replayed'> | 'unknown_login'
  /** Why the login ended, if the reason is `revoked`. */
  cause?: EndCause
}

export type TokenEvent = ReplayEvent | TokenRefusedEvent

export function reportTheft(
  report: Report,
  credential: ReplayEvent['credential'],
  { clientId, userId, familyId }: LoginLabels,
  sender: Replayer,
): void {
  report({ type: 'replay', credential, clientId, userId, familyId, ...sender })
  report({ type: 'family_revoked', cause: 'theft', clientId, userId, familyId })
}

export function reportRefusedToken(
  report: Report,
  credential: TokenRefusedEvent['credential'],
  { reason, cause }: Pick<TokenRefusedEvent, 'reason' | 'cause'>,
  login?: LoginLabels,
): void {
  report({
    type: 'token_refused',
    credential,
    reason,
    ...(cause && { cause }),
    ...(login && { clientId: login.clientId, userId: login.userId, familyId: login.familyId }),
  })
}
