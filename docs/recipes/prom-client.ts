import type { GuardEvent } from 'express-spa-guard'
import { Counter, type Registry } from 'prom-client'

// increase() misses the event that starts a series, so list here each one that you alert on.
const START_AT_ZERO = {
  replay: [''],
  store_fault: [''],
  ban: [''],
  family_revoked: ['theft'],
  token_refused: ['bad_signature', 'wrong_issuer', 'wrong_audience', 'unknown_login'],
  quota_low: ['client'],
  quota_refused: ['client', 'login'],
}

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
  for (const [type, details] of Object.entries(START_AT_ZERO))
    for (const detail of details) events.inc({ type, detail }, 0)

  return (event) => {
    const type = 'reportOnly' in event ? 'quota_would_refuse' : event.type
    // In a flood, one event stands for many.
    events.inc({ type, detail: detailOf(event) }, event.count ?? 1)
  }
}
