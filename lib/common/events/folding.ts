// A refusal costs its sender nothing, so one event for each would let a flood fill the application's logs.
import { SECOND } from '../time'

const PERIOD_MS = 10 * SECOND
/** How many events are reported one by one in a period. */
const SINGLES_PER_CALLER = 20
const SINGLES_PER_KIND = 100

export interface Foldable {
  type: string
  userId?: string
  address?: string
  /** Only in a flood: how many events this one stands for. */
  count?: number
}

interface Tally<Event> {
  singles: number
  folded: number
  /** Stands for the folded ones. */
  event: Event
}

/** Callers are told apart only while the kind has singles left, which caps their number. */
type KindTally<Event> = Tally<Event> & { callers: Map<string, Tally<Event>> }

/**
 * Reports the first events of a period at once, and the rest at its end, as a few events with a `count`.
 * `kindOf` gives an event without whatever its sender can vary, so that there are few kinds.
 */
export function foldFloods<Event extends Foldable>(
  report: (event: Event) => void,
  kindOf: (event: Event) => Event,
): (event: Event) => void {
  const kinds = new Map<string, KindTally<Event>>()
  let endsAt = 0
  let timer: NodeJS.Timeout | undefined

  function endPeriod(): void {
    const tallies = [...kinds.values()].flatMap((kind) => [...kind.callers.values(), kind])
    kinds.clear()
    clearTimeout(timer)
    timer = undefined
    for (const { event, folded } of tallies) if (folded > 0) report({ ...event, count: folded })
  }

  function talliesOf(event: Event): [KindTally<Event>, Tally<Event> | undefined] {
    const general = kindOf(event)
    const name = JSON.stringify(general)
    const kind = kinds.get(name) ?? { singles: 0, folded: 0, event: general, callers: new Map() }
    kinds.set(name, kind)
    const who = event.userId ?? event.address ?? ''
    if (!kind.callers.has(who) && kind.singles < SINGLES_PER_KIND)
      kind.callers.set(who, { singles: 0, folded: 0, event: { ...event } })
    return [kind, kind.callers.get(who)]
  }

  return (event) => {
    const now = Date.now()
    if (now >= endsAt) endPeriod()
    if (kinds.size === 0) endsAt = now + PERIOD_MS

    const [kind, caller] = talliesOf(event)
    if (caller && caller.singles < SINGLES_PER_CALLER && kind.singles < SINGLES_PER_KIND) {
      caller.singles++
      kind.singles++
      return report(event)
    }
    const tally = caller ?? kind
    tally.folded++
    timer ??= setTimeout(endPeriod, endsAt - now).unref()
  }
}
