// Refusals cost their sender nothing, so without a bound a flood of requests would be a flood of log lines.
import { SECOND } from '../time'
import type { GuardEvent, Report } from '.'

export const WINDOW_MS = 10 * SECOND
/** How many events of one kind are reported one by one in a window: about one caller, and in all. */
export const SINGLES_PER_CALLER = 10
export const SINGLES_PER_KIND = 100

/** Events are of one kind if these fields agree. A sender cannot make up values for them, so kinds are few. */
const KIND = [
  'type',
  'credential',
  'reason',
  'cause',
  'quota',
  'crowd',
  'neverFits',
  'reportOnly',
  'clientId',
]
/** Everyone who is not signed in counts as one caller. */
const CALLER = ['userId', 'familyId']

interface Tally {
  singles: number
  folded: number
  last: GuardEvent
}

type KindTally = Tally & { callers: Map<string, Tally> }

const canFlood = ({ type }: GuardEvent): boolean =>
  /_refused$|^(login_deferred|quota_low|store_fault)$/.test(type)

/**
 * Passes on the first few refusals of each kind at once. The rest are counted, and when the window ends
 * the last of them is reported with that `count`. So adding up `count ?? 1` gives the true total.
 */
export function foldFloods(report: Report): Report {
  const kinds = new Map<string, KindTally>()

  function endWindow(): void {
    const tallies = [...kinds.values()].flatMap((kind) => [...kind.callers.values(), kind])
    kinds.clear()
    for (const { folded, last } of tallies) if (folded > 0) report(Object.assign({}, last, { count: folded }))
  }

  function talliesOf(last: GuardEvent): [KindTally, Tally | undefined] {
    const [what, who] = [JSON.stringify(last, KIND), JSON.stringify(last, CALLER)]
    const kind = kinds.get(what) ?? { singles: 0, folded: 0, last, callers: new Map<string, Tally>() }
    kinds.set(what, kind)
    // Callers are tracked only while events of this kind are still reported one by one, which caps the table.
    if (kind.singles < SINGLES_PER_KIND && !kind.callers.has(who))
      kind.callers.set(who, { singles: 0, folded: 0, last })
    return [kind, kind.callers.get(who)]
  }

  return (event) => {
    if (!canFlood(event)) return report(event)
    if (kinds.size === 0) setTimeout(endWindow, WINDOW_MS).unref()
    const [kind, caller] = talliesOf(event)
    if (caller && caller.singles < SINGLES_PER_CALLER && kind.singles < SINGLES_PER_KIND) {
      caller.singles++
      kind.singles++
      return report(event)
    }
    const tally = caller ?? kind
    tally.folded++
    tally.last = event
  }
}
