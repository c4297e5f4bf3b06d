export const SECOND = 1000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE
export const DAY = 24 * HOUR

/** For headers, which must never tell a caller to come back too early. */
export const wholeSeconds = (ms: number): number => Math.max(1, Math.ceil(ms / SECOND))
