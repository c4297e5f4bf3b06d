import { setImmediate } from 'node:timers'

const SMALLEST_GROUP = 16

const waiting: (() => void)[] = []

function releaseGroup(): void {
  // A share of the queue, so that a long one drains in few turns, however slow the app makes them.
  const group = waiting.splice(0, Math.max(SMALLEST_GROUP, waiting.length >> 2))
  if (waiting.length > 0) setImmediate(releaseGroup)
  for (const proceed of group) proceed()
}

/**
 * Lets requests go on in groups, one for each turn of the event loop. Verifying a group's tokens back to back
 * beats doing so between socket reads, and Redis decides one group while we verify the next.
 */
export function waitForGroup(): Promise<void> {
  return new Promise((resolve) => {
    if (waiting.push(resolve) === 1) setImmediate(releaseGroup)
  })
}
