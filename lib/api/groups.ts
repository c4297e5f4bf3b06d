// Under load, requests go on in groups. Verifying a group's tokens back to back beats doing so between socket
// reads, each group costs one Redis command, and Redis decides one group while we work on the next.
import { setImmediate } from 'node:timers'

const SMALLEST_FULL_GROUP = 16

// A group's command takes one turn of the event loop to leave the store, and another to leave the Redis client.
// A group that came sooner would join that command, and this process would sit idle while Redis decided both.
const TURNS_BETWEEN_GROUPS = 4

// A command costs far more than an empty turn does, so stragglers are worth a short wait.
const TURNS_TO_FILL_A_GROUP = 3

// Where other work makes the turns slow, waiting for several would cost more than groups save.
const SLOW_TURN_MS = 5

interface Group {
  size: number
  released: Promise<void>
  release(): void
}

const groups: Group[] = []
let waiting = 0

function awaitTurn(turnsLeft: number): void {
  setImmediate(afterTurn, turnsLeft - 1, performance.now())
}

function afterTurn(turnsLeft: number, turnBeganAt: number): void {
  const isDue = turnsLeft <= (waiting < SMALLEST_FULL_GROUP ? -TURNS_TO_FILL_A_GROUP : 0)
  if (!isDue && performance.now() - turnBeganAt < SLOW_TURN_MS) return awaitTurn(turnsLeft)
  const group = groups.shift() as Group
  waiting -= group.size
  if (waiting > 0) awaitTurn(TURNS_BETWEEN_GROUPS)
  group.release()
}

function startGroup(): Group {
  let release!: () => void
  const released = new Promise<void>((resolve) => (release = resolve))
  const group = { size: 0, released, release }
  if (groups.push(group) === 1) awaitTurn(1)
  return group
}

/** Resolves when the caller's group may go on. A callback would be cheaper, but would lose its async context. */
export function waitForGroup(): Promise<void> {
  const last = groups.at(-1)
  // A share of the queue, so that a long one drains in few turns.
  const hasRoom = last && last.size < Math.max(SMALLEST_FULL_GROUP, waiting >> 2)
  const group = hasRoom ? last : startGroup()
  group.size++
  waiting++
  return group.released
}
