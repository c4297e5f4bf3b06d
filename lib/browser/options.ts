import { CLIENT_ID_JSON, MAX_LANES } from '../protocol'
import { checkerFor } from './errors'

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
  /** How many calls may be in flight at once, up to 32. Default: 8. */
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

export interface LoginOptions {
  /** A URL on this page's origin. Default: the current one. */
  returnTo?: string
  grant?: GrantType
  /** Asks the login page to appear even for someone who has a session. */
  prompt?: 'login' | 'select_account' | 'create' | 'consent'
  /** Tells the login page who is expected. */
  loginHint?: string
  /** In seconds. Someone who signed in longer ago must do so again. */
  maxAge?: number
}

export interface LogoutOptions {
  /** Also leaves the page to end the application's session. */
  endSession?: boolean
  /** Where to come back to after that: a URL on this page's origin. Default: the app's root. */
  returnTo?: string
}

export interface Settings extends Required<Omit<ClientOptions, 'onReturn'>>, Pick<ClientOptions, 'onReturn'> {
  /** The folder that `redirectUri` is in. */
  appRoot: string
}

const check = checkerFor('createClient')

function urlOf(value: unknown, option: string): URL {
  check(/^https?:\/\/[^/]/.test(String(value)), option, 'must be an absolute http(s) URL')
  return new URL(String(value))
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
  for (const option in unknown) check(false, option, 'is not an option; remove it')
  check(isSecureContext, 'the page', 'must be served over https or from loopback, or it has no Web Crypto')
  urlOf(issuer, 'issuer')
  const callback = urlOf(redirectUri, 'redirectUri')
  check(
    callback.origin === location.origin,
    'redirectUri',
    `must be on this page's origin, ${location.origin}`,
  )
  check(Array.isArray(apiOrigins), 'apiOrigins', 'must be an array')
  check(typeof scope === 'string', 'scope', 'must be a string')
  check(['code', 'implicit'].includes(grant), 'grant', 'must be code or implicit')
  check(Number.isInteger(lanes) && lanes > 0 && lanes <= MAX_LANES, 'lanes', `must be from 1 to ${MAX_LANES}`)
  check(typeof staySignedIn === 'boolean', 'staySignedIn', 'must be true or false')
  check(typeof credentialsRequired === 'boolean', 'credentialsRequired', 'must be true or false')
  check(!onReturn || typeof onReturn === 'function', 'onReturn', 'must be a function')
  // The redirect URI may be the very path that the app is mounted at.
  const base = location.href.startsWith(`${redirectUri}/`) ? `${redirectUri}/` : callback
  return {
    issuer,
    redirectUri,
    apiOrigins: apiOrigins.map((each) => urlOf(each, 'apiOrigins').origin),
    scope,
    grant,
    lanes,
    dpop,
    clientIdUrl: new URL(clientIdUrl, base).href,
    staySignedIn,
    credentialsRequired,
    onReturn,
    appRoot: new URL('.', base).href,
  }
}

/** Makes `returnTo` absolute, and refuses one that would lead away from the app. */
export function checkReturnTo(caller: string, returnTo: string): string {
  const { href } = new URL(returnTo, location.href)
  checkerFor(caller)(href.startsWith(`${location.origin}/`), 'returnTo', "must be on this page's origin")
  return href
}
