import type { EndCause } from '../protocol'
import { warnOfFailedHook } from './warnings'

export const BUILT_IN_QUOTAS = [
  'page',
  'asset',
  'request',
  'login',
  'login-user',
  'login-address',
  'refresh',
  'user',
  'client',
] as const

/**
 * What a quota counts. `custom` stands for all that the application makes with `quota()`.
 * `paid` limits the debt that one user's logins pay off, and refuses no request.
 */
export type QuotaKind = (typeof BUILT_IN_QUOTAS)[number] | 'custom' | 'paid'

/** What headers, refusals and events call a quota: a built-in name, or one that the application chose. */
export type QuotaName = (typeof BUILT_IN_QUOTAS)[number] | (string & {})

export interface LoginLabels {
  /** The parent client. */
  clientId: string
  userId: string
  /** Names the login in logs. It opens nothing. */
  familyId: string
}

/** No event holds a secret, a token or a one-time id. */
export type GuardEvent =
  | { type: 'id_issued'; clientId: string; address: string }
  | {
      type: 'id_refused'
      reason: 'forged' | 'spent' | 'expired' | 'void'
      clientId?: string
      address: string
    }
  | {
      type: 'quota_refused'
      quota: QuotaName
      /** The quota is nearly full, and what is left is kept for callers who have taken less. */
      crowd?: true
      /** The request was served all the same. */
      reportOnly?: true
      clientId?: string
      userId?: string
      address?: string
    }
  | { type: 'ban'; address: string; durationMs: number; offences: number }
  | ({ type: 'replay'; credential: 'access_token' | 'refresh_token' | 'code' } & LoginLabels)
  | ({ type: 'family_revoked'; cause: EndCause } & LoginLabels)
  | { type: 'store_fault'; message: string }

export type EventHook = (event: GuardEvent) => unknown

export type Report = (event: GuardEvent) => void

export function reporter(hook: EventHook | undefined): Report {
  if (!hook) return () => undefined
  const warn = (): void => warnOfFailedHook(hook, 'onEvent')
  return (event) => {
    try {
      const result = hook(event)
      if (result) Promise.resolve(result).catch(warn)
    } catch {
      warn()
    }
  }
}

export function reportTheft(
  report: Report,
  credential: Extract<GuardEvent, { type: 'replay' }>['credential'],
  { clientId, userId, familyId }: LoginLabels,
): void {
  report({ type: 'replay', credential, clientId, userId, familyId })
  report({ type: 'family_revoked', cause: 'theft', clientId, userId, familyId })
}
