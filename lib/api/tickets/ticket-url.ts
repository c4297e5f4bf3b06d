// Where a ticket is in a URL. It comes last, so that what is before it is the URL that it was bought for.
import { TICKET_PARAMETER } from '../../protocol'

const LAST_PARAMETER = new RegExp(`(?:^|&)${TICKET_PARAMETER}=([^&]*)$`)

// Also as other code may have mangled it: with its `_` escaped, or after an `&amp;`.
const ANY_PARAMETER = new RegExp(`(?:^|[&;])${TICKET_PARAMETER.replace('_', '(?:_|%5[Ff])')}(?:[=&]|$)`)

/** Was this raw query meant to hold a ticket? */
export const mentionsTicket = (query: string): boolean => ANY_PARAMETER.test(query)

/** Parts a raw query into its ticket and the rest, if it ends in one. */
export function splitTicket(query: string): { sealed: string; rest: string } | undefined {
  const match = LAST_PARAMETER.exec(query)
  return match ? { sealed: match[1] ?? '', rest: query.slice(0, match.index) } : undefined
}

export function withoutTicket(url: string): string {
  const mark = url.indexOf('?')
  const found = mark < 0 ? undefined : splitTicket(url.slice(mark + 1))
  if (!found) return url
  return found.rest === '' ? url.slice(0, mark) : url.slice(0, mark + 1) + found.rest
}
