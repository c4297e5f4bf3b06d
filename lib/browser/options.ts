import { CLIENT_ID_JSON, MAX_LANES } from '../protocol'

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
}

export type Settings = Required<ClientOptions>

function check(isRight: unknown, option: string, fix: string): void {
  if (!isRight) throw new TypeError(`createClient: ${option} ${fix}`)
}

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
    ...unknown
  } = options
  for (const option in unknown) check(false, option, 'is not an option; remove it')
  check(isSecureContext, 'the page', 'must be served over https or from loopback')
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
  const isAppRoot = location.href.startsWith(`${redirectUri}/`)
  return {
    issuer,
    redirectUri,
    apiOrigins: apiOrigins.map((each) => urlOf(each, 'apiOrigins').origin),
    scope,
    grant,
    lanes,
    dpop,
    clientIdUrl: new URL(clientIdUrl, isAppRoot ? `${redirectUri}/` : callback).href,
  }
}
