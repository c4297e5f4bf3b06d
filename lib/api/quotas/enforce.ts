import type { Response } from 'express'
import type { Report } from '../../common/events'
import { quotaEvent, quotaRefusal, setQuotaHeaders, tooCostly } from '../../http/quota-headers'
import { type Refusal, Refused } from '../../http/refusal'
import type { Charge, Usage } from '../../stores/charges'
import type { LowQuotas } from './low-quotas'

export interface Enforcer {
  onEvent: Report
  reportOnly: boolean
  lowQuotas: LowQuotas
}

/** What an event says of the caller. */
export interface CallerLabels {
  clientId?: string
  userId?: string
  address?: string
}

const isExceeded = ({ exceeded }: Usage): boolean => exceeded

/** The caller may be a whole `Auth`, of which nothing else belongs in an event. */
const labelsOnly = ({ clientId, userId, address }: CallerLabels): CallerLabels => ({
  ...(clientId !== undefined && { clientId }),
  ...(userId !== undefined && { userId }),
  ...(address !== undefined && { address }),
})

function reportLowQuotas(
  { onEvent, lowQuotas }: Enforcer,
  caller: CallerLabels,
  charges: Charge[],
  usages: Usage[],
): void {
  let index = 0
  for (const charge of charges) {
    const usage = usages[index++]
    if (!usage || !lowQuotas.isNews(caller.clientId, charge, usage)) continue
    const { name, ownName = name, limit } = charge
    // Whoever happens to take the app over the line is not the one who used it up.
    const labels = labelsOnly(name === 'client' ? { clientId: caller.clientId } : caller)
    onEvent({ type: 'quota_low', quota: ownName, used: usage.used, limit, ...labels })
  }
}

/** Reports a quota that is running low or exceeded. Returns the refusal for the latter, unless quotas only report. */
export function reviewQuotas(
  enforcer: Enforcer,
  caller: CallerLabels,
  charges: Charge[],
  usages: Usage[],
): Refusal | undefined {
  if (!usages.some(isExceeded)) {
    reportLowQuotas(enforcer, caller, charges, usages)
    return undefined
  }
  const { onEvent, reportOnly } = enforcer
  const tooSmall = charges.find(({ cost, limit }) => cost > limit)
  const refusal = tooSmall ? tooCostly(tooSmall) : quotaRefusal(charges, usages)
  onEvent(
    quotaEvent(refusal, {
      ...labelsOnly(caller),
      ...(tooSmall && { neverFits: true }),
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
  const refusal = reviewQuotas(enforcer, caller, charges, usages)
  if (refusal) throw new Refused(refusal)
}
