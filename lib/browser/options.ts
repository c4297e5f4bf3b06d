import { CLIENT_ID_JSON, MAX_LANES } from '../protocol'
import { check, warn } from './errors'

export type GrantType = 'code' | 'implicit'

export interface ClientOptions {
  /** Exactly as the authorization server has it. */
  issuer: string
  /** A registered URI that serves this app. */
  redirectUri: string
  /** The only origins that are sent tokens. Default: the page's own. */
  apiOrigins?: readonly string[]
  /** Separated by spaces. Default: all that are registered. */
  scope?: string
  /** Default: `code`. */
  grant?: GrantType
  /** A fixed number of calls in flight, up to 32. Default: 8, and 32 while calls have to wait. */
  lanes?: number
  /** Binds the login to a key that cannot leave this page. Default: false. */
  dpop?: boolean
  /** Where to get another one-time id. Default: `client-id.json` beside `redirectUri`. */
  clientIdUrl?: string
  /** Signs in new tabs, and tabs whose login expired, while the application's session lives. Default: false. */
  staySignedIn?: boolean
  /** With false, calls that are made while signed out go out with no token. Default: true. */
  credentialsRequired?: boolean
  /** For a router that ignores `popstate`: show this path, which a login has just put back in the address bar. */
  onReturn?: (path: string) => unknown
}

export interface RenewOptions {
  /** Separated by spaces. It takes the place of the client's `scope` until this tab is signed out. */
  scope?: string
}

export interface LoginOptions extends RenewOptions {
  /** A URL on this page's origin. Default: the current one. */
  returnTo?: string
  grant?: GrantType
  /** Asks the login page to appear even for someone who has a session. */
  prompt?: 'login' | 'select_account' | 'create' | 'consent'
  /** Tells the login page who is expected. */
  loginHint?: string
  /** In seconds. Someone who signed in longer ago must do so again. */
  maxAge?: number
  /** Goes to the login page even inside another origin's frame. That page must allow being framed. */
  inFrame?: boolean
}

export interface LogoutOptions {
  /** Also leaves the page to end the application's session. */
  endSession?: boolean
  /** Where to come back to after that: a URL on this page's origin. Default: the app's root. */
  returnTo?: string
}

export interface Settings
  extends Required<Omit<ClientOptions, 'onReturn' | 'apiOrigins'>>, Pick<ClientOptions, 'onReturn'> {
  /** The folder that `redirectUri` is in. */
  appRoot: string
  maxLanes: number
  isApi: (url: string) => boolean
}

const checkOption = (isRight: unknown, option: string, fix: string): void =>
  check(isRight, `createClient: ${option} must be ${fix}`)

const checkKnown = (isKnown: boolean, caller: string, option: string): void =>
  check(isKnown, `${caller}: ${option} is not an option; remove it`)

function originOf(url: string, option: string): string {
  checkOption(/^https?:\/\/[^/]/.test(url), option, 'an absolute http(s) URL')
  return new URL(url).origin
}

export function checkOptions(options: ClientOptions): Settings {
  const {
    issuer,
    redirectUri,
    apiOrigins = [location.origin],
    scope = '',
    grant = 'code',
    lanes = 8,
    dpop = false,
    clientIdUrl = CLIENT_ID_JSON,
    staySignedIn = false,
    credentialsRequired = true,
    onReturn,
    ...unknown
  } = options
  for (const option in unknown) checkKnown(false, 'createClient', option)
  checkOption(isSecureContext, 'the page', 'served over https or from loopback')
  originOf(issuer, 'issuer')
  checkOption(
    originOf(redirectUri, 'redirectUri') === location.origin,
    'redirectUri',
    `on this page's origin, ${location.origin}`,
  )
  checkOption(Array.isArray(apiOrigins), 'apiOrigins', 'an array')
  checkOption(typeof scope === 'string', 'scope', 'a string')
  checkOption(['code', 'implicit'].includes(grant), 'grant', 'code or implicit')
  checkOption(Number.isInteger(lanes) && lanes > 0 && lanes <= MAX_LANES, 'lanes', `from 1 to ${MAX_LANES}`)
  checkOption(typeof staySignedIn === 'boolean', 'staySignedIn', 'a boolean')
  checkOption(typeof credentialsRequired === 'boolean', 'credentialsRequired', 'a boolean')
  checkOption(!onReturn || typeof onReturn === 'function', 'onReturn', 'a function')
  const origins = apiOrigins.map((each) => originOf(each, 'apiOrigins'))
  // A path would seem to limit where tokens go, and a wildcard to match something.
  if (origins.length === 0 || apiOrigins.some((each) => /\*|[^/]\/[^/]/.test(each)))
    warn('apiOrigins must be origins, with no path or *')
  // The redirect URI may be the very path that the app is mounted at.
  const base = location.href.startsWith(`${redirectUri}/`) ? `${redirectUri}/` : redirectUri
  return {
    issuer,
    redirectUri,
    isApi: (url) => origins.includes(new URL(url).origin),
    scope,
    grant,
    lanes,
    maxLanes: options.lanes ?? MAX_LANES,
    dpop,
    clientIdUrl: new URL(clientIdUrl, base).href,
    staySignedIn,
    credentialsRequired,
    onReturn,
    appRoot: new URL('.', base).href,
  }
}

/** Makes `returnTo` absolute, and refuses one that would lead away from the app. */
function checkReturnTo(caller: string, returnTo: string): string {
  const { href } = new URL(returnTo, location.href)
  check(href.startsWith(`${location.origin}/`), `${caller}: returnTo must be on this page's origin`)
  return href
}

/** The functions may serve as event handlers, so an event stands for no options. */
function optionsOf<T extends object>(caller: string, options: T | undefined, names: string[]): Partial<T> {
  check(typeof (options ?? {}) === 'object', `${caller}: options must be an object`)
  const given: RenewOptions = options && !('preventDefault' in options) ? options : {}
  for (const option in given) checkKnown(names.includes(option), caller, option)
  check(typeof (given.scope ?? '') === 'string', `${caller}: scope must be a string`)
  return given as Partial<T>
}

export const checkRenewOptions = (options?: RenewOptions): RenewOptions =>
  optionsOf('renew', options, ['scope'])

export function checkLoginOptions(
  settings: Settings,
  options?: LoginOptions,
): LoginOptions & { returnTo: string; grant: GrantType } {
  const given = optionsOf('login', options, [
    'returnTo',
    'grant',
    'scope',
    'prompt',
    'loginHint',
    'maxAge',
    'inFrame',
  ])
  const { returnTo = location.href, grant = settings.grant } = given
  return { ...given, grant, returnTo: checkReturnTo('login', returnTo) }
}

/** Gives the URL to come back to, if the application's session is to end. */
export function checkLogoutOptions(settings: Settings, options?: LogoutOptions): string | undefined {
  const { endSession, returnTo } = optionsOf('logout', options, ['endSession', 'returnTo'])
  if (endSession) return checkReturnTo('logout', returnTo ?? settings.appRoot)
  if (returnTo) warn('logout: returnTo needs endSession')
  return undefined
}
