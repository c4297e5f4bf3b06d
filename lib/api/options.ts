import type { Request } from 'express'
import { boolean, type Check, integer, listOf, optional, shape, withDefault } from '../common/checks'
import type { Secret } from '../common/crypto'
import {
  audience,
  type CommonOptions,
  commonOptions,
  MAX_COUNT,
  type Quota,
  quota,
  secrets,
} from '../options/shared'
import { baseUrl, origin } from '../common/urls'
import type { Auth } from './auth'

/** A fixed value, or one worked out for each request. The token is genuine by then, but may yet prove spent. */
export type PerRequest<T> = T | ((req: Request, auth: Auth) => T | Promise<T>)

export interface ApiGuardOptions extends CommonOptions {
  secret: Secret
  issuer: string
  audience: string
  /** The other origins whose pages may call. Leave it out if the app's own `cors()` comes first. */
  origins?: readonly string[]
  quotas?: {
    /** For each user of a parent client. Default: 300 a minute. */
    user?: PerRequest<Partial<Quota>>
    /** For each parent client. Default: 30,000 a minute. */
    client?: PerRequest<Partial<Quota>>
  }
  /** What a request takes from both quotas. Default: 1. */
  cost?: PerRequest<number>
  /** Refuses tokens that are not bound to a key. Default: false. */
  requireDpop?: boolean
  /** Where browsers reach this server's `/`, for DPoP. Default: the request's own scheme and host. */
  publicUrl?: string
}

export type Resolver<T> = (req: Request, auth: Auth) => Promise<T>

/** A function's result is checked like a fixed value, each time. */
function perRequest<T>(check: Check<T>): Check<T | Resolver<T>> {
  return (value, name) => {
    if (typeof value !== 'function') return check(value, name)
    const compute = value as (req: Request, auth: Auth) => unknown
    // A function that returns nothing has a bug, so it gets an error and not the default.
    return async (req, auth) => check((await compute(req, auth)) ?? null, `${name}()`)
  }
}

export const checkOptions = shape({
  ...commonOptions,
  secret: secrets,
  issuer: baseUrl,
  audience,
  origins: optional(listOf(origin)),
  quotas: withDefault(shape({ user: perRequest(quota(300)), client: perRequest(quota(30_000)) }), {}),
  cost: perRequest(withDefault(integer(0, MAX_COUNT), 1)),
  requireDpop: withDefault(boolean, false),
  publicUrl: optional(baseUrl),
})

export type Settings = ReturnType<typeof checkOptions>
