import { setImmediate } from 'node:timers/promises'

let pending: Promise<void> | undefined

/**
 * Resolves once the event loop has read all the requests that are waiting. Verifying their tokens
 * back to back, and not between socket reads, is measurably faster; see docs/performance.md.
 */
export function endOfTurn(): Promise<void> {
  return (pending ??= setImmediate().then(() => (pending = undefined)))
}
