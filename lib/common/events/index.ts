import { warnOfFailedHook } from '../warnings'
import { foldFloods } from './floods'
import type { LoginEvent } from './logins'
import type { QuotaEvent } from './quotas'
import type { TokenEvent } from './tokens'

export * from './logins'
export * from './quotas'
export * from './tokens'

/** No event holds a secret, a token or a one-time id. */
export type GuardEvent = (
  | { type: 'id_issued'; clientId: string; address: string }
  | {
      type: 'id_refused'
      reason: 'forged' | 'spent' | 'expired' | 'void'
      clientId?: string
      address: string
    }
  | { type: 'ban'; address: string; durationMs: number; offences: number }
  | { type: 'store_fault'; message: string }
  | LoginEvent
  | QuotaEvent
  | TokenEvent
) & {
  /** Only in a flood: how many events like it this one stands for. */
  count?: number
}

export type EventHook = (event: GuardEvent) => unknown

export type Report = (event: GuardEvent) => void

export function reporter(hook: EventHook | undefined): Report {
  if (!hook) return () => undefined
  const warn = (): void => warnOfFailedHook(hook, 'onEvent')
  return foldFloods((event) => {
    try {
      const result = hook(event)
      if (result) Promise.resolve(result).catch(warn)
    } catch {
      warn()
    }
  })
}
