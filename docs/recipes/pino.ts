import type { GuardEvent } from 'express-spa-guard'
import type { Level, Logger } from 'pino'

const LEVELS: Partial<Record<GuardEvent['type'], Level>> = {
  id_issued: 'debug',
  ban: 'warn',
  replay: 'warn',
  store_fault: 'error',
}

export function logEvents(logger: Logger): (event: GuardEvent) => void {
  return (event) => logger[LEVELS[event.type] ?? 'info'](event, event.type)
}
