export type ClientErrorCode =
  /** There is no login, or it has ended. `reason` says why it ended. */
  | 'signed_out'
  /** A write may or may not have run, so it was not sent again. */
  | 'outcome_unknown'
  /** A server could not be reached. Nothing was written, so the call is safe to repeat. */
  | 'unavailable'
  /** `reason` is OAuth's error code, `state_mismatch` or `issuer_mismatch`. */
  | 'login_failed'

const MESSAGES: Record<ClientErrorCode, string> = {
  signed_out: 'Not signed in',
  outcome_unknown: 'The answer was lost, so the outcome is unknown',
  unavailable: 'The server is unavailable',
  login_failed: 'Signing in failed',
}

export class ClientError extends Error {
  override readonly name = 'ClientError'

  constructor(
    readonly code: ClientErrorCode,
    readonly reason?: string,
    cause?: unknown,
  ) {
    super(MESSAGES[code] + (reason ? ` (${reason})` : ''), { cause })
  }
}
