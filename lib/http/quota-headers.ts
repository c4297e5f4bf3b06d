import type { Response } from 'express'
import type { GuardEvent, QuotaKind, QuotaName } from '../common/events'
import { wholeSeconds } from '../common/time'
import type { Charge, Usage } from '../stores/charges'
import type { Refusal } from './refusal'

type QuotaRefusal = Refusal & { quota: QuotaName; crowd?: true }
type QuotaEvent = Extract<GuardEvent, { type: 'quota_refused' }>

const DESCRIPTIONS: Record<QuotaKind, string> = {
  page: 'Too many pages were requested from your address.',
  asset: 'Too many files were requested from your address.',
  request: 'Too many requests came from your address.',
  login: 'Too many people are signing in to this app.',
  'login-user': 'You have signed in too often.',
  'login-address': 'Too many sign-ins came from your address.',
  refresh: 'Your tokens were refreshed too often.',
  user: 'You have used up your quota.',
  custom: 'This quota is used up.',
  client: 'This app has used up its quota.',
}

export function overQuota(quota: QuotaKind, retryAfterSeconds: number): Refusal {
  return { status: 429, error: 'quota_exceeded', description: DESCRIPTIONS[quota], retryAfterSeconds, quota }
}

/** The refusal for whichever exceeded quota has the longest wait. */
export function quotaRefusal(charges: readonly Charge[], usages: readonly Usage[]): QuotaRefusal {
  let worst: { charge: Charge; seconds: number } | undefined
  for (const [index, charge] of charges.entries()) {
    const usage = usages[index]
    if (usage?.exceeded && wholeSeconds(usage.resetMs) > (worst?.seconds ?? 0)) {
      worst = { charge, seconds: wholeSeconds(usage.resetMs) }
    }
  }
  if (!worst) throw new Error('No quota was exceeded')
  const { name, ownName = name } = worst.charge
  return { ...overQuota(name, worst.seconds), quota: ownName }
}

/** The event that reports a refusal from `quotaRefusal()`. */
export function quotaEvent(
  { quota, crowd }: QuotaRefusal,
  details: Omit<QuotaEvent, 'type' | 'quota' | 'crowd'>,
): QuotaEvent {
  return { type: 'quota_refused', quota, ...(crowd && { crowd }), ...details }
}

/** `RateLimit` and `RateLimit-Policy`, as in draft 8 of the IETF's RateLimit header fields. */
export function setQuotaHeaders(res: Response, charges: readonly Charge[], usages: readonly Usage[]): void {
  const states: string[] = []
  const policies: string[] = []
  for (const [index, { name, ownName = name, subject, limit, windowMs }] of charges.entries()) {
    const usage = usages[index]
    if (!usage) continue
    states.push(`"${ownName}"; r=${Math.max(0, limit - usage.used)}; t=${wholeSeconds(usage.resetMs)}`)
    // The address that an id was rendered for is not for whoever presents the id to learn.
    const partition = name === 'login-address' ? name : subject.slice(0, 12)
    policies.push(`"${ownName}"; q=${limit}; w=${wholeSeconds(windowMs)}; pk=:${btoa(partition)}:`)
  }
  // Appended, since a limiter in front of us may have written its own.
  res.appendHeader('RateLimit', states.join(', '))
  res.appendHeader('RateLimit-Policy', policies.join(', '))
}
