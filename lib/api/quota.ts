import type { Request, RequestHandler, Response } from 'express'
import { addressOf } from '../addresses/request-address'
import type { Report } from '../common/events'
import { warnOnce } from '../common/warnings'
import { failureHandler, refuser } from '../http/refusal'
import type { Allowance, Taken } from '../stores/allowances'
import { type Holder, ownCounter } from '../stores/counters'
import { type Admission, admissionOf, authOf } from './admissions'
import { warnIfNobodyHears } from './mistakes'
import { type CallerLabels, enforceQuotas } from './quotas/enforce'
import { LowQuotas } from './quotas/low-quotas'
import { checkOptions, holderNamed, type QuotaHolder, type QuotaOptions } from './quotas/options'
import { refundAfterAnswer } from './quotas/refunds'
import { type Meter, meter } from './quotas/usage'

export type { QuotaOptions }

export interface QuotaMiddleware extends RequestHandler, Meter<QuotaHolder> {}

function labelsOf(req: Request): CallerLabels {
  const userId = admissionOf(req)?.caller?.userId
  return userId === undefined
    ? { address: addressOf(req).caller }
    : { userId, clientId: authOf(req)?.clientId }
}

function holderOf(key: string | undefined, { userId, address = '' }: CallerLabels): Holder {
  if (key !== undefined) return { key }
  return userId === undefined ? { address } : { userId }
}

/** Waits for the response to end, since only then can we tell whether a guard ran after this quota. */
function warnIfGuardComesLater(req: Request, res: Response, options: QuotaOptions): void {
  res.once('close', () => {
    if (admissionOf(req)?.caller?.userId === undefined) return
    warnOnce(
      options,
      'QUOTA_BEFORE_GUARD',
      `the quota "${options.name}" ran before apiGuard, so it counted a signed-in user by address. Mount it after the guard. To limit addresses, use dosGuard.`,
    )
  })
}

/** An allowance of its own, for a route, a plan, a tenant or anonymous callers. Goes after `apiGuard`, if there is one. */
export function quota(options: QuotaOptions): QuotaMiddleware {
  const settings = checkOptions(options, 'quota')
  const { store, name, span, refundWhen, reportOnly } = settings
  const ownRefuse = refuser(settings.renderRefusal)
  const lowQuotas = new LowQuotas(options.period !== undefined)

  const hooksFor = (admission: Admission | undefined): Pick<Admission['guard'], 'refuse' | 'onEvent'> => ({
    refuse: options.renderRefusal || !admission ? ownRefuse : admission.guard.refuse,
    onEvent: options.onEvent || !admission ? settings.onEvent : admission.guard.onEvent,
  })

  /** A sliding window that gives no refunds is a charge like the guard's, and needs no receipt. */
  async function take(app: string, allowance: Allowance & { name: 'custom' }): Promise<Taken> {
    if (typeof span !== 'number' || refundWhen) return store.takeAllowance(app, allowance)
    const [usage] = (await store.charge(app, [{ ...allowance, windowMs: span }])).usages
    return { usage: usage as Taken['usage'], windowMs: span }
  }

  async function count(req: Request, res: Response, onEvent: Report): Promise<void> {
    const caller = labelsOf(req)
    const [key, limit, cost] = await Promise.all([settings.key(req), settings.limit(req), settings.cost(req)])
    if (key === undefined && !admissionOf(req)) warnIfGuardComesLater(req, res, options)

    const { app, counter } = ownCounter(name, holderOf(key, caller))
    const allowance = { ...counter, span, limit, cost }
    const { usage, windowMs, receipt } = await take(app, allowance)
    if (refundWhen && receipt)
      refundAfterAnswer(req, res, refundWhen, onEvent, () => store.refundAllowance(app, allowance, receipt))
    enforceQuotas(res, { onEvent, reportOnly, lowQuotas }, caller, [{ ...allowance, windowMs }], [usage])
  }

  const middleware: RequestHandler = function quota(req, res, next) {
    const admission = admissionOf(req)
    const { refuse, onEvent } = hooksFor(admission)
    if (!admission?.guard.options.onEvent) warnIfNobodyHears('quota', options, options)
    count(req, res, onEvent).then(
      () => next(),
      (error: unknown) => failureHandler(refuse, onEvent)(error, req, res, next),
    )
  }

  return Object.assign(
    middleware,
    meter<QuotaHolder>(store, lowQuotas, (who, method) => ({
      ...ownCounter(name, holderNamed(who, options, `${method}: key`)),
      span,
    })),
  )
}
