import type { Request, Response } from 'express'
import { type AddressListOptions, addressListOptions } from '../bans/gate'
import { callback, fail, integer, optional, shape, withDefault } from '../common/checks'
import type { Secret } from '../common/crypto'
import { audience, type CommonOptions, commonOptions, type Quota, quota, secrets } from '../options/shared'
import { DAY, HOUR, MINUTE, SECOND } from '../common/time'
import { baseUrl } from '../common/urls'
import { type ClientRegistration, clients } from './clients/registration'
import type { ConsentDetails } from './interaction/consent-page'

type Awaitable<T> = T | Promise<T>

/** Whose tokens are about to be issued. */
export interface LoginDetails {
  userId: string
  /** The parent client. */
  clientId: string
  scopes: string[]
}

export interface Lifetimes {
  /** Of all the access tokens of one answer of `/token`. Default: 5 minutes. */
  generationMs: number
  /** Of a family since its last refresh. Default: 1 hour. */
  idleMs: number
  /** Of a family in all. Default: 12 hours. */
  familyMs: number
  /** Default: 1 minute. */
  codeMs: number
  /** Of the implicit grant's token. Default: 30 seconds. */
  fragmentTokenMs: number
  /** How long a person has to sign in, and then to consent. Default: 10 minutes. */
  pendingMs: number
  /** How long consent is remembered. Default: 30 days. */
  consentMs: number
}

export interface AuthorizationServerOptions extends CommonOptions, AddressListOptions {
  secret: Secret
  /** The secret that the SPA host holds, if it is not `secret`. It cannot sign tokens. */
  clientIdSecret?: Secret
  /** This server's public URL. The endpoints are under its path. */
  issuer: string
  /** Names the API in access tokens. */
  audience: string
  clients: readonly ClientRegistration[]
  /** The id of the user who is signed in, if any. */
  getUser: (req: Request) => Awaitable<string | null | undefined>
  /** Starts your sign-in, which ends by sending the browser to `resumeUrl`, an absolute URL. */
  login: (req: Request, res: Response, details: { resumeUrl: string; clientId: string }) => unknown
  /** Sends your own consent page. The security headers are already set. */
  consentPage?: (req: Request, res: Response, details: ConsentDetails) => unknown
  /** Claims to add to access tokens. Asked again at each refresh. */
  getClaims?: (login: LoginDetails) => Awaitable<Record<string, unknown> | undefined>
  /** Asked before any tokens are issued. Anything but true ends the login. */
  isUserActive?: (login: LoginDetails) => Awaitable<boolean>
  /** For each user of a parent client. Default: 300 a minute. */
  refreshQuota?: Partial<Quota>
  lifetimes?: Partial<Lifetimes>
}

type Hook<Name extends keyof AuthorizationServerOptions> = NonNullable<AuthorizationServerOptions[Name]>

const lifetimeFields = shape({
  generationMs: withDefault(integer(SECOND, DAY), 5 * MINUTE),
  idleMs: withDefault(integer(SECOND, 366 * DAY), HOUR),
  familyMs: withDefault(integer(SECOND, 366 * DAY), 12 * HOUR),
  codeMs: withDefault(integer(SECOND, 10 * MINUTE), MINUTE),
  fragmentTokenMs: withDefault(integer(SECOND, 10 * MINUTE), 30 * SECOND),
  pendingMs: withDefault(integer(SECOND, DAY), 10 * MINUTE),
  consentMs: withDefault(integer(SECOND, 366 * DAY), 30 * DAY),
})

function lifetimes(value: unknown, name: string): Lifetimes {
  const checked = lifetimeFields(value, name)
  if (checked.idleMs < checked.generationMs) {
    fail(`${name}.idleMs`, 'must be at least generationMs, or logins would end before their first refresh')
  }
  return checked
}

export const checkOptions = shape({
  ...commonOptions,
  ...addressListOptions,
  secret: secrets,
  clientIdSecret: optional(secrets),
  issuer: baseUrl,
  audience,
  clients,
  getUser: callback<Hook<'getUser'>>(),
  login: callback<Hook<'login'>>(),
  consentPage: optional(callback<Hook<'consentPage'>>()),
  getClaims: optional(callback<Hook<'getClaims'>>()),
  isUserActive: optional(callback<(login: LoginDetails) => unknown>()),
  refreshQuota: quota(300),
  lifetimes: withDefault(lifetimes, {}),
})

export type Settings = ReturnType<typeof checkOptions>
