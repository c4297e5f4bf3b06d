export type ClientErrorCode =
  /** There is no login, or it has ended. `reason` says why it ended. */
  | 'signed_out'
  /** A write may or may not have run, so it was not sent again. */
  | 'outcome_unknown'
  /** A server could not be reached. Nothing was written, so the call is safe to repeat. */
  | 'unavailable'
  /** `reason` is OAuth's error code, or one of the client's own: see docs/errors.md. */
  | 'login_failed'

const MESSAGES: Record<ClientErrorCode, string> = {
  signed_out: 'Not signed in',
  outcome_unknown: 'The answer was lost, so the outcome is unknown',
  unavailable: 'The server is unavailable',
  login_failed: 'Signing in failed',
}

export class ClientError extends Error {
  override readonly name = 'ClientError'

  /** `detail` ends the message. It is the URL that failed, or the fix. */
  constructor(
    readonly code: ClientErrorCode,
    readonly reason?: string,
    cause?: unknown,
    detail?: string,
  ) {
    super(MESSAGES[code] + (reason ? ` (${reason})` : '') + (detail ? `: ${detail}` : ''), { cause })
  }
}

/** Messages get logged, so the URL's query is left out. */
export const unavailable = (url: string, reason?: string, cause?: unknown, fix = ''): ClientError =>
  new ClientError('unavailable', reason, cause, url.replace(/[?#].*/, '') + fix)

export const loginFailed = (reason: string, fix?: string): ClientError =>
  new ClientError('login_failed', reason, undefined, fix)

export const outcomeUnknown = (reason?: string, cause?: unknown): ClientError =>
  new ClientError('outcome_unknown', reason, cause)

export const isUnavailable = (error: unknown): boolean =>
  error instanceof ClientError && error.code === 'unavailable'

/** Refuses a caller's mistake, with a message that names the fix. */
export function check(isRight: unknown, message: string): void {
  if (!isRight) throw new TypeError(message)
}

/** For a mistake that a working app may have made, which must not stop it. */
export const warn = (message: string): void => console.warn(`express-spa-guard: ${message}`)

export function throwAny(error: Error | undefined): void {
  if (error) throw error
}
