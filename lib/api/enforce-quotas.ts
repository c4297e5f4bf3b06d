import type { Response } from 'express'
import type { Report } from '../common/events'
import { quotaEvent, quotaRefusal, setQuotaHeaders } from '../http/quota-headers'
import { type Refusal, Refused } from '../http/refusal'
import type { Charge, Usage } from '../stores/charges'

interface Enforcer {
  onEvent: Report
  reportOnly: boolean
}

/** What an event says of the caller. */
export interface CallerLabels {
  clientId?: string
  userId?: string
  address?: string
}

const isExceeded = ({ exceeded }: Usage): boolean => exceeded

/** Reports a quota that was exceeded, and returns its refusal unless quotas only report. */
export function overQuotaRefusal(
  { onEvent, reportOnly }: Enforcer,
  { clientId, userId, address }: CallerLabels,
  charges: Charge[],
  usages: Usage[],
): Refusal | undefined {
  if (!usages.some(isExceeded)) return undefined
  const refusal = quotaRefusal(charges, usages)
  onEvent(
    quotaEvent(refusal, {
      ...(clientId !== undefined && { clientId }),
      ...(userId !== undefined && { userId }),
      ...(address !== undefined && { address }),
      ...(reportOnly && { reportOnly }),
    }),
  )
  return reportOnly ? undefined : refusal
}

/** Tells the caller how its quotas stand, and throws if one of them refuses it. */
export function enforceQuotas(
  res: Response,
  enforcer: Enforcer,
  caller: CallerLabels,
  charges: Charge[],
  usages: Usage[],
): void {
  setQuotaHeaders(res, charges, usages)
  const refusal = overQuotaRefusal(enforcer, caller, charges, usages)
  if (refusal) throw new Refused(refusal)
}
