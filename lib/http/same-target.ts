/** Where a request arrived. */
export interface Target {
  /** Absolute, with the path as it was received. */
  url: string
  /** It came through a proxy, which may have decoded the path. */
  isProxied?: boolean
}

const DOT_SEGMENT = /\/(\.|%2e){1,2}(\/|$)|\\/i
const ESCAPE_OR_CHARACTER = /%[\da-f]{2}|./gis

// The same whether escaped or not: RFC 3986's unreserved characters, and those on which browsers and proxies differ.
const EQUAL_TO_ITS_ESCAPE = /[\w.~[\]|^-]/
// What nginx decodes and does not escape again. Not `/`, since that would change which segments a path has.
const DECODED_BY_PROXIES = /[!$&'()*+,;=:@]/

const decode = (escape: string): string => String.fromCharCode(parseInt(escape.slice(1), 16))

function normalize(unit: string): string {
  if (unit.length === 1) return unit
  return EQUAL_TO_ITS_ESCAPE.test(decode(unit)) ? decode(unit) : unit.toUpperCase()
}

const unitsOf = (path: string): string[] => (path.match(ESCAPE_OR_CHARACTER) ?? []).map(normalize)

const decodesTo = (unit: string, character = ''): boolean =>
  unit.length > 1 && decode(unit) === character && DECODED_BY_PROXIES.test(character)

function isSamePath(named: string, received: string, isProxied: boolean): boolean {
  if (named === received) return true
  const [sent, got] = [unitsOf(named), unitsOf(received)]
  return (
    sent.length === got.length &&
    sent.every((unit, at) => unit === got[at] || (isProxied && decodesTo(unit, got[at])))
  )
}

/** Is `named`, the URL that a credential is for, the one that this request arrived at? Queries are left out. */
export function isSameTarget(named: unknown, { url, isProxied = false }: Target): boolean {
  // Express routes /files/../orders to /files, so a credential for /orders must not pass there.
  if (typeof named !== 'string' || DOT_SEGMENT.test(url) || !URL.canParse(url)) return false
  if (named === url) return true
  if (!URL.canParse(named)) return false
  const [sent, got] = [new URL(named), new URL(url)]
  return sent.origin === got.origin && isSamePath(sent.pathname, got.pathname, isProxied)
}
