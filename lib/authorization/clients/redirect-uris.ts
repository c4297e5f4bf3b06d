import { types } from 'node:util'
import { type Check, fail } from '../../common/checks'
import { flawOf, secureUrl } from '../../common/urls'

export interface RedirectUri {
  /** The URI, if it was registered as a string. */
  exact?: string
  matches(uri: string): boolean
  origins: (string | RegExp)[]
}

// Without m, which would let a line stand for the whole, or g and y, which remember the last match.
const asWhole = (source: string, flags: string): RegExp =>
  new RegExp(`^(?:${source})$`, flags.replace(/[gmy]/g, ''))

/** The pattern cut at each place where its path could begin. One of the cuts is the origin's pattern. */
function originPatterns({ source, flags }: RegExp): RegExp[] {
  const cuts = [...source.matchAll(/\\\/|\(|$/g)].map(({ index }) => source.slice(0, index))
  return cuts.flatMap((cut) => {
    try {
      return asWhole(cut, flags)
    } catch {
      return []
    }
  })
}

export const redirectUri: Check<RedirectUri> = (value, name) => {
  if (!types.isRegExp(value)) {
    const exact = secureUrl(value, name)
    return { exact, matches: (uri) => uri === exact, origins: [new URL(exact).origin] }
  }

  const pattern = asWhole(value.source, value.flags)
  if (/^\^?http:\\\/\\\/(?!.*(localhost|127|::1))/.test(value.source)) {
    fail(name, 'must use https; http is allowed for loopback hosts only')
  }
  // However loose the pattern, it admits only what could have been registered as a string.
  return { matches: (uri) => !flawOf(uri) && pattern.test(uri), origins: originPatterns(value) }
}

/** The URI to answer to, if it is registered. It may be left out where there is just one (RFC 6749 section 3.1.2.3). */
export function resolveRedirectUri(registered: RedirectUri[], asked: string | undefined): string | undefined {
  if (asked === undefined) return registered.length === 1 ? registered[0]?.exact : undefined
  return registered.some((each) => each.matches(asked)) ? asked : undefined
}
