import { type Check, fail } from './checks'

export const MAX_URL_LENGTH = 2048

const LOOPBACK_HOST = /^(localhost|.+\.localhost|127(\.\d+){3}|\[::1\])$/

export function parseUrl(value: unknown): URL | undefined {
  const isUrl = typeof value === 'string' && value.length <= MAX_URL_LENGTH && URL.canParse(value)
  return isUrl ? new URL(value) : undefined
}

/** What keeps a URL from carrying credentials safely, if anything does. */
export function flawOf(value: unknown): string | undefined {
  const url = parseUrl(value)
  if (!url)
    return `must be an absolute URL of up to ${MAX_URL_LENGTH} characters, such as https://shop.example`
  if (url.protocol !== 'https:' && !(url.protocol === 'http:' && LOOPBACK_HOST.test(url.hostname))) {
    return 'must use https; http is allowed for loopback hosts only'
  }
  if (url.username || url.password || url.href.includes('#'))
    return 'must have no credentials and no fragment'
  // A browser and a pattern can disagree about where any other spelling leads.
  if (url.href !== value && url.origin !== value) return `must be spelled as a browser spells it: ${url.href}`
  return undefined
}

export const secureUrl: Check<string> = (value, name) => {
  const flaw = flawOf(value)
  return flaw ? fail(name, flaw) : (value as string)
}

/** A URL that paths are added to, as an issuer is (RFC 8414 section 2). */
export const baseUrl: Check<string> = (value, name) => {
  const url = secureUrl(value, name)
  return url.includes('?') ? fail(name, 'must have no query') : url
}

export const origin: Check<string> = (value, name) => {
  const url = new URL(secureUrl(value, name))
  return url.href === `${url.origin}/`
    ? url.origin
    : fail(name, `must be an origin with no path: ${url.origin}`)
}
