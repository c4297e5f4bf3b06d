import type { Request, RequestHandler, Response } from 'express'
import { addressOf } from '../addresses/request-address'
import {
  boolean,
  callback,
  type Check,
  fail,
  integer,
  matching,
  optional,
  shape,
  withDefault,
} from '../common/checks'
import { fingerprint } from '../common/crypto'
import { BUILT_IN_QUOTAS } from '../common/events'
import { DAY, MINUTE } from '../common/time'
import { failureHandler, refuser } from '../http/refusal'
import { type CommonOptions, commonOptions, MAX_COUNT } from '../options/shared'
import type { Charge } from '../stores/charges'
import { type Admission, admissionOf, authOf } from './admissions'
import { type CallerLabels, enforceQuotas } from './enforce-quotas'

type Key = string | number | undefined

export interface QuotaOptions extends CommonOptions {
  /** Names it in headers, refusals and events. Quotas on one store share a count if name and window are equal. */
  name: string
  limit: number
  /** Default: a minute. */
  windowMs?: number
  /** Whose count a request goes to. Default, and where it returns nothing: the user's, or else the address's. */
  key?: (req: Request) => Key | Promise<Key>
  /** Counts and reports, but refuses nothing. Default: false. */
  reportOnly?: boolean
}

const quotaName: Check<string> = (value, name) => {
  const checked = matching(/^[\w.-]{1,64}$/, '1 to 64 letters, digits or any of _ . -')(value, name)
  const isTaken = BUILT_IN_QUOTAS.some((each) => each === checked)
  return isTaken
    ? fail(name, `must not be one of the built-in quotas: ${BUILT_IN_QUOTAS.join(', ')}`)
    : checked
}

const checkOptions = shape({
  ...commonOptions,
  name: quotaName,
  limit: integer(1, MAX_COUNT),
  windowMs: withDefault(integer(100, 366 * DAY), MINUTE),
  key: optional(callback<(req: Request) => unknown>()),
  reportOnly: withDefault(boolean, false),
})

function labelsOf(req: Request): CallerLabels {
  const userId = admissionOf(req)?.caller?.userId
  return userId === undefined
    ? { address: addressOf(req).caller }
    : { userId, clientId: authOf(req)?.clientId }
}

/** Each kind of subject has a word of its own in front, so that no key or user id can pass for another's. */
function subjectOf(key: unknown, { userId, address = '' }: CallerLabels): string {
  if (key === undefined || key === null) return userId === undefined ? `address ${address}` : `user ${userId}`
  if (typeof key === 'string' || (typeof key === 'number' && Number.isFinite(key))) return `key ${key}`
  fail("quota: key's result", 'must be a string, a number or nothing')
}

/** A sliding window of its own, for a route, a tenant or anonymous callers. Goes after `apiGuard`, if there is one. */
export function quota(options: QuotaOptions): RequestHandler {
  const settings = checkOptions(options, 'quota')
  const { store, name, limit, windowMs, key, reportOnly } = settings
  // It belongs to no parent client, so that a tenant has one count in all of them. No client id has a slash.
  const owner = `quota/${name}`
  const ownRefuse = refuser(settings.renderRefusal)

  const hooksFor = (admission: Admission | undefined): Pick<Admission['guard'], 'refuse' | 'onEvent'> => ({
    refuse: options.renderRefusal || !admission ? ownRefuse : admission.guard.refuse,
    onEvent: options.onEvent || !admission ? settings.onEvent : admission.guard.onEvent,
  })

  async function count(req: Request, res: Response, onEvent: typeof settings.onEvent): Promise<void> {
    const caller = labelsOf(req)
    const subject = fingerprint(subjectOf(await key?.(req), caller))
    const charges: Charge[] = [{ name: 'custom', ownName: name, subject, limit, windowMs, cost: 1 }]
    const { usages } = await store.charge(owner, charges)
    enforceQuotas(res, { onEvent, reportOnly }, caller, charges, usages)
  }

  return function quota(req, res, next) {
    const { refuse, onEvent } = hooksFor(admissionOf(req))
    count(req, res, onEvent).then(
      () => next(),
      (error: unknown) => failureHandler(refuse, onEvent)(error, req, res, next),
    )
  }
}
