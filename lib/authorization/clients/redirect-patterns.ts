// What can be told of a RegExp for redirect URIs, given only the beginning of a URI.
import { warnOnce } from '../../common/warnings'

// Without m, which would let a line stand for the whole, or g and y, which remember the last match.
export const asWhole = (source: string, flags: string): RegExp =>
  new RegExp(`^(?:${source})$`, flags.replace(/[gmy]/g, ''))

// A pattern is made of structure, such as groups and quantifiers, and of pieces that each match one character.
const STRUCTURE = /\(\?(?:<\w+>|<?[=!]|[a-z-]*:)|\{\d+(?:,\d*)?\}|[()|*+?^$]/
const CHARACTER = /\[(?:\\.|[^\]\\])*\]|\\(?:[pPu]\{[^}]*\}|u\w{4}|x\w{2}|k<\w+>|\d+|.)|./
const PIECES = new RegExp(`${STRUCTURE.source}|(${CHARACTER.source})`, 'g')
const SLASH = /^(\\\/|\[\\?\/\])$/

/** Tests whether a text is the beginning of a match: wherever the pattern wants a character, the text may end. */
function beginningTest(
  { source, flags }: RegExp,
  rewrite = (character: string) => character,
): (text: string) => boolean {
  const lenient = source.replace(PIECES, (piece, character?: string) => {
    if (character) return `(?:${rewrite(character)}|$)`
    // What must not follow cannot be held against a text that has ended.
    return piece === '(?!' ? '(?!(?!$)' : piece
  })
  try {
    const beginnings = asWhole(lenient, flags)
    return (text) => beginnings.test(text)
  } catch {
    // Classes within classes, which the v flag allows, are not read correctly.
    return () => false
  }
}

/** Tests whether the pattern's own host part matches an origin. */
export function originTest(pattern: RegExp): (origin: string) => boolean {
  const whole = asWhole(pattern.source, pattern.flags)
  // A line break marks the origin's end. It can stand for a slash that the pattern spells out, and for nothing else.
  const begins = beginningTest(pattern, (each) => (SLASH.test(each) ? '[/\\n]' : `(?!\\n)${each}`))
  return (origin) => whole.test(origin) || begins(`${origin}\n`)
}

/** Warns of the usual mistakes: a pattern that no URL fits, and one that would send codes to a stranger. */
export function adviseOnPattern(pattern: RegExp, name: string): void {
  const begins = beginningTest(pattern)
  const example = String.raw`/https:\/\/pr-\d+\.app\.example\/callback/`
  // The pattern's plain beginning may be a host that it does not close with a slash.
  const plainStart = /^\^?((?:\\[./]|[\w:-])*)/.exec(pattern.source)?.[1]?.replaceAll('\\', '') ?? ''
  const ownHost = /^https:\/\/[^/]*$/.test(plainStart) ? plainStart : 'https://www'

  if (!begins('https://') && !begins('http://')) {
    const fix = `It must match a whole URL from its scheme on, as ${example} does.`
    warnOnce(pattern, 'REDIRECT_PATTERN', `${name} can never match. ${fix}`)
  } else if (begins('https://stranger.invalid/') || begins(`${ownHost}.stranger.invalid/`)) {
    const fix = `Keep .* out of the host, and end it with your domain and a slash, as in ${example}.`
    warnOnce(
      pattern,
      'REDIRECT_PATTERN',
      `${name} also matches other people's sites, which could take over accounts. ${fix}`,
    )
  }
}
