// Under load, requests go on in groups. Verifying a group's tokens back to back beats doing so between socket
// reads, each group costs one Redis command, and Redis decides one group while we work on the next.
import { setImmediate } from 'node:timers'

// Redis takes longer to decide a request than we take to verify one. So each group in the queue has twice the
// room of the one before, which keeps this process busy, and drains a long queue in few turns.
const FIRST_GROUP_ROOM = 12

// A group's command takes one turn of the event loop to leave the store, and another to leave the Redis client.
// A group that came sooner would join that command, and this process would sit idle while Redis decided both.
const TURNS_BETWEEN_GROUPS = 4

// A command costs far more than an empty turn does, so stragglers are worth a short wait.
const TURNS_TO_FILL_A_GROUP = 3

// Where other work makes the turns slow, waiting for several would cost more than groups save.
const SLOW_TURN_MS = 5

interface Group {
  size: number
  room: number
  released: Promise<void>
  release(): void
}

const groups: Group[] = []

function awaitTurn(turnsLeft: number): void {
  setImmediate(afterTurn, turnsLeft - 1, performance.now())
}

function afterTurn(turnsLeft: number, turnBeganAt: number): void {
  const group = groups[0] as Group
  const isDue = turnsLeft <= (group.size < FIRST_GROUP_ROOM ? -TURNS_TO_FILL_A_GROUP : 0)
  if (!isDue && performance.now() - turnBeganAt < SLOW_TURN_MS) return awaitTurn(turnsLeft)
  groups.shift()
  if (groups.length > 0) awaitTurn(TURNS_BETWEEN_GROUPS)
  group.release()
}

function startGroup(room: number): Group {
  let release!: () => void
  const released = new Promise<void>((resolve) => (release = resolve))
  const group = { size: 0, room, released, release }
  if (groups.push(group) === 1) awaitTurn(1)
  return group
}

/** Resolves when the caller's group may go on. A callback would be cheaper, but would lose its async context. */
export function waitForGroup(): Promise<void> {
  const last = groups.at(-1) ?? startGroup(FIRST_GROUP_ROOM)
  const group = last.size < last.room ? last : startGroup(2 * last.room)
  group.size++
  return group.released
}
