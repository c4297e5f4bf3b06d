import type { GuardEvent } from 'express-spa-guard'
import { Counter, type Registry } from 'prom-client'

/** A few fixed words. Addresses and users as labels would make a time series for each. */
function detailOf(event: GuardEvent): string {
  if ('quota' in event) return event.quota
  if ('reason' in event) return event.reason
  return 'cause' in event ? event.cause : ''
}

export function countEvents(registry: Registry): (event: GuardEvent) => void {
  const events = new Counter({
    name: 'spa_guard_events_total',
    help: 'Events of express-spa-guard',
    labelNames: ['type', 'detail'],
    registers: [registry],
  })
  return (event) => events.inc({ type: event.type, detail: detailOf(event) })
}
