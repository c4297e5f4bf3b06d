// Refusals cost their sender nothing, so without a bound a flood of requests would be a flood of log lines.
import { SECOND } from '../time'
import type { GuardEvent, Report } from '.'

export const WINDOW_MS = 10 * SECOND
/** How many events of one kind are reported one by one in a window. */
export const REPORTED_SINGLY = 10
/** Past this many kinds in a window, users and logins are no longer told apart. */
export const MAX_KINDS = 1000

// Events are of one kind if these fields agree. Nobody can make up new values for them, as for an address.
const WHAT = ['type', 'credential', 'reason', 'cause', 'quota', 'crowd', 'reportOnly', 'clientId']
const WHAT_AND_WHO = [...WHAT, 'userId', 'familyId']

interface Tally {
  count: number
  last: GuardEvent
}

const canFlood = ({ type }: GuardEvent): boolean => type.endsWith('_refused') || type === 'store_fault'

/**
 * Passes on the first few refusals of each kind at once. The rest are counted, and when the window ends
 * the last of them is reported with that `count`. So adding up `count ?? 1` gives the true total.
 */
export function foldFloods(report: Report): Report {
  let tallies = new Map<string, Tally>()

  function endWindow(): void {
    const ended = tallies
    tallies = new Map()
    for (const { count, last } of ended.values()) {
      if (count > REPORTED_SINGLY) report(Object.assign({}, last, { count: count - REPORTED_SINGLY }))
    }
  }

  function kindOf(event: GuardEvent): string {
    const kind = JSON.stringify(event, WHAT_AND_WHO)
    return tallies.size < MAX_KINDS || tallies.has(kind) ? kind : JSON.stringify(event, WHAT)
  }

  return (event) => {
    if (!canFlood(event)) return report(event)
    if (tallies.size === 0) setTimeout(endWindow, WINDOW_MS).unref()
    const kind = kindOf(event)
    const count = (tallies.get(kind)?.count ?? 0) + 1
    tallies.set(kind, { count, last: event })
    if (count <= REPORTED_SINGLY) report(event)
  }
}
