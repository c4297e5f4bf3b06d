import type { Response } from 'express'
import type { QuotaName } from '../common/events'
import { wholeSeconds } from '../common/time'
import type { Charge, Usage } from '../stores/charges'
import type { Refusal } from './refusal'

const DESCRIPTIONS: Record<QuotaName, string> = {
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

export function overQuota(quota: QuotaName, retryAfterSeconds: number): Refusal {
  return { status: 429, error: 'quota_exceeded', description: DESCRIPTIONS[quota], retryAfterSeconds, quota }
}

/** The refusal for whichever exceeded quota has the longest wait. */
export function quotaRefusal(
  charges: readonly Charge[],
  usages: readonly Usage[],
): Refusal & { quota: QuotaName } {
  let worst: { quota: QuotaName; seconds: number } | undefined
  for (const [index, { name }] of charges.entries()) {
    const usage = usages[index]
    if (usage?.exceeded && wholeSeconds(usage.resetMs) > (worst?.seconds ?? 0)) {
      worst = { quota: name, seconds: wholeSeconds(usage.resetMs) }
    }
  }
  if (!worst) throw new Error('No quota was exceeded')
  return { ...overQuota(worst.quota, worst.seconds), quota: worst.quota }
}

/** `RateLimit` and `RateLimit-Policy`, as in draft 8 of the IETF's RateLimit header fields. */
export function setQuotaHeaders(res: Response, charges: readonly Charge[], usages: readonly Usage[]): void {
  const states: string[] = []
  const policies: string[] = []
  for (const [index, { name, subject, limit, windowMs }] of charges.entries()) {
    const usage = usages[index]
    if (!usage) continue
    states.push(`"${name}"; r=${Math.max(0, limit - usage.used)}; t=${wholeSeconds(usage.resetMs)}`)
    // The address that an id was rendered for is not for whoever presents the id to learn.
    const partition = name === 'login-address' ? name : subject.slice(0, 12)
    policies.push(`"${name}"; q=${limit}; w=${wholeSeconds(windowMs)}; pk=:${btoa(partition)}:`)
  }
  // Appended, since a limiter in front of us may have written its own.
  res.appendHeader('RateLimit', states.join(', '))
  res.appendHeader('RateLimit-Policy', policies.join(', '))
}
