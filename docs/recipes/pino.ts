import type { GuardEvent } from 'express-spa-guard'
import type { Level, Logger } from 'pino'

const LEVELS: Record<GuardEvent['type'], Level> = {
  id_issued: 'debug',
  id_refused: 'info',
  quota_refused: 'info',
  family_revoked: 'info',
  ban: 'warn',
  replay: 'warn',
  store_fault: 'error',
}

export function logEvents(logger: Logger): (event: GuardEvent) => void {
  return (event) => logger[LEVELS[event.type]](event, event.type)
}
