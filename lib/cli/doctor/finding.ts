/** The result of one of the doctor's checks. */
export interface Finding {
  check: 'scripts' | 'info' | 'eviction' | 'persistence' | 'scan' | 'clock' | 'latency'
  /** `lost`: a promise does not hold. `warning`: one is at risk, or could not be checked. */
  status: 'ok' | 'warning' | 'lost'
  /** Redis would not tell us, so the promise may well be lost. */
  unchecked?: true
  found: string
  /** Which promise it costs. Absent if all is well, as is `fix`. */
  costs?: string
  fix?: string
}

// The threat model's promises, each with its meaning for a reader who has not got that page open.
export const P1 = 'P1 (a one-time id starts only one login)'
export const P2 = 'P2 (an access token works only once)'
export const P3 = 'P3 (a revoked login stays revoked)'
export const P5 = 'P5 (no quota is exceeded)'
export const P7 = 'P7 (when Redis fails, nothing spent works again)'
