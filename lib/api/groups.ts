import { setImmediate } from 'node:timers'

const SMALLEST_GROUP = 8

// A group's command takes one turn to leave the store, and another to leave the Redis client. A group that came
// sooner would join that command, and this process would then sit idle while Redis decided them all.
const TURNS_BETWEEN_GROUPS = 4

const waiting: (() => void)[] = []

function releaseGroupIn(turns: number): void {
  if (turns > 0) return void setImmediate(releaseGroupIn, turns - 1)
  // A share of the queue, so that a long one drains in few turns, however slow the app makes them.
  const group = waiting.splice(0, Math.max(SMALLEST_GROUP, waiting.length >> 2))
  if (waiting.length > 0) releaseGroupIn(TURNS_BETWEEN_GROUPS)
  for (const proceed of group) proceed()
}

/**
 * Lets requests go on in groups, the first at the end of this turn of the event loop. Verifying a group's tokens
 * back to back beats doing so between socket reads, and Redis decides one group while we work on the next.
 */
export function waitForGroup(): Promise<void> {
  return new Promise((resolve) => {
    if (waiting.push(resolve) === 1) releaseGroupIn(1)
  })
}
