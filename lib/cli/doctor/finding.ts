/** The result of one of the doctor's checks. */
export interface Finding {
  check: 'scripts' | 'info' | 'eviction' | 'persistence' | 'scan' | 'clock' | 'latency'
  /** `lost`: a promise does not hold. `warning`: one is at risk, or could not be checked. */
  status: 'ok' | 'warning' | 'lost'
  found: string
  /** Which promise it costs, by its name in docs/threat-model.md. Absent if all is well, as is `fix`. */
  costs?: string
  fix?: string
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error))
