export type Timer = ReturnType<typeof setTimeout> | undefined

/** For a failure that nobody needs to hear of. */
export const ignore = (): undefined => undefined

export const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms))

/** The first retry goes at once, since a connection that had died is the likeliest cause. */
export const backOff = (retries: number): Promise<void> => sleep(100 * retries)

/** Returns a function that gives the milliseconds since. One clock stops during sleep, and the other can be set back. */
export function stopwatch(): () => number {
  const date = Date.now()
  const tick = performance.now()
  return () => Math.max(Date.now() - date, performance.now() - tick)
}
