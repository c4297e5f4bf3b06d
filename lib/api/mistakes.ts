// Options that are valid, and yet can never do what they were given for. Released programs have them, so these warn.
import { isDeepStrictEqual } from 'node:util'
import type { Request, Response } from 'express'
import { warnOnce } from '../common/warnings'
import type { Guard } from './admissions'
import type { ApiGuardOptions } from './options'

export function warnOfNoEffect(subject: object, problem: string): void {
  warnOnce(subject, 'NO_EFFECT', problem)
}

export function warnIfNobodyHears(
  role: string,
  { reportOnly, onEvent }: Pick<ApiGuardOptions, 'reportOnly' | 'onEvent'>,
  subject: object = {},
): void {
  if (!reportOnly || onEvent) return
  warnOfNoEffect(
    subject,
    `${role} has reportOnly but no onEvent, so nobody hears what it would refuse. Give it onEvent.`,
  )
}

/** For a cost and a limit that are both fixed. */
export function warnIfNothingFits(cost: unknown, limit: unknown, quota: string): void {
  if (typeof cost !== 'number' || typeof limit !== 'number' || cost <= limit) return
  warnOfNoEffect(
    {},
    `cost is more than the whole limit of ${quota}, so no request fits. Lower it, or raise the limit.`,
  )
}

export function warnOfIdleOptions(options: ApiGuardOptions): void {
  warnIfNobodyHears('apiGuard', options)
  if (options.fallbackWhen && !options.fallback)
    warnOfNoEffect({}, 'apiGuard has fallbackWhen but no fallback, so it is never asked. Add fallback.')
}

const chargingOf = ({ quotas, cost, crowd, reportOnly }: Guard['options']): unknown[] => [
  quotas,
  cost,
  crowd,
  reportOnly,
]

/** What a second guard was told, and the first has already settled another way. */
function overruled(first: Guard['options'], second: Guard['options']): string | undefined {
  const charging = chargingOf(second)
  if (charging.some((each) => each !== undefined) && !isDeepStrictEqual(charging, chargingOf(first)))
    return "only the first one's quotas were charged. For a limit on one route, use quota()"
  if (second.origins && !isDeepStrictEqual(second.origins, first.origins))
    return "only the first one's origins decide which pages may call. Give each path one guard"
  return undefined
}

/** Makes the function for a request whose token another guard has spent. It compares the two guards once. */
export function secondGuardCheck(second: Guard): (first: Guard) => void {
  const compared = new WeakSet([second])
  return (first) => {
    if (compared.has(first)) return
    compared.add(first)
    const problem = overruled(first.options, second.options)
    if (problem) warnOnce(second.options, 'SECOND_GUARD', `a request passed two guards, and ${problem}.`)
  }
}

/** The guard ends every preflight, so a `cors()` that comes after it never sees one. */
export function warnIfPreflightFails(req: Request, res: Response, { options }: Guard): void {
  if (options.origins || req.headers.origin === undefined || res.hasHeader('Access-Control-Allow-Origin'))
    return
  warnOnce(
    options,
    'NO_ORIGINS',
    "a page of another origin asked to call the API, and the browser will stop it. If the page is yours, list it in apiGuard's origins, or mount your cors() before the guard.",
  )
}
