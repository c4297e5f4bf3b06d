// Tells a name that a bundler made from the file's content from one that a person chose.
// A wrong yes leaves a stale file in browsers for a year, and a wrong no costs a revalidation, so doubt means no.

const CODE = /\.([cm]?js|css|wasm)$/
const MEDIA = /\.(svg|png|jpe?g|gif|webp|avif|woff2?|[ot]tf|eot)$/

const BUNDLER_FOLDER = /\/(assets|static|build|_[a-z]+)\//

// Pictures are often named after an id, which looks like a hash. So they count only as bundlers name and place them:
// Vite writes assets/logo-HASH.svg, and webpack writes static/media/logo.HASH.svg.
const BUNDLED_MEDIA =
  /\/(assets|_astro|_nuxt)\/[^/]+[.-][\w-]{8}\.\w+$|\/(assets|static|build)(\/media|\/img|\/fonts)?\/[^/]+\.(\w{8}|\w{16}|\w{20}|\w{32})\.\w+$/

// What follows such a word is more likely an id than a hash.
const OWNER = /^(user|avatar|profile|account|tenant|org|customer|product|upload)s?[._-]([^._-]+)$/i
// A name such as XML2JSON looks like a hash, but is made of these.
const ABBREVIATION = /CSS|CSV|DOC|HTML|HTTP|JPG|JSON|JWT|PDF|PNG|SDK|SQL|SVG|TXT|XLS|XML|ZIP/i

const UUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/i
const CAMEL_CASE = /^[a-z]*([A-Z][a-z]+)+$/
const YEAR = /(?<!\d)(19|20)\d\d(?!\d)/

// A capitalized or lower-case word, an abbreviation, a number or a separator.
const PIECE = /[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|./g
const ONSET = '(?:[b-df-hj-np-tv-z]|[bcfgps]l|[bcdfgpt]r|[cpstw]h|s[ckmnptw]|s[cpt]r)?'
const CODA = '(?:[lmnrs]?[b-df-hj-np-tv-z]|[cfpx]t|[cpt]h|ck|ght|tch|ngth)?s?'
const PRONOUNCEABLE = new RegExp(`^(?:${ONSET}[aeiouy]${CODA})+$`, 'i')

const count = (text: string, pattern: RegExp): number => text.match(pattern)?.length ?? 0

/** How often letters give way to digits, or digits to letters. */
const alternations = (token: string): number => count(token, /\d(?=[a-z])|[a-z](?=\d)/gi)

/** How many characters belong to something that could be a word or a number. */
const readableLength = (pieces: string[]): number =>
  pieces.filter((piece) => piece.length > 2 && (/\d/.test(piece) || PRONOUNCEABLE.test(piece))).join('')
    .length

/** As webpack and Parcel make them. 24 digits are a MongoDB id. */
const isHex = (token: string): boolean =>
  /^([\da-f]{8,22}|[\da-f]{32}|[\da-f]{64})$/.test(token) &&
  alternations(token) >= 2 &&
  (token.length >= 16 || !YEAR.test(token))

/** As esbuild makes them. Any word in capitals could be one, so it takes a digit among letters that spell nothing. */
function isBase32(token: string): boolean {
  if (!/^[A-Z2-7]{8}$/.test(token) || ABBREVIATION.test(token) || alternations(token) < 2) return false
  const [vowels, rareLetters] = [count(token, /[AEIOUY]/g), count(token, /[JKQVWXZ]/g)]
  if (vowels === 0) return true
  return readableLength(token.match(PIECE) ?? []) === 0 && (rareLetters >= vowels || alternations(token) >= 3)
}

/** As Rollup makes them. */
function isBase64(token: string): boolean {
  const isMixed = count(token, /[A-Z]/g) >= 2 && /[a-z]/.test(token)
  if (!/^[\w-]{8}$/.test(token) || !isMixed || count(token, /[_-]/g) > 1) return false
  if (ABBREVIATION.test(token)) return false
  const pieces = token.match(PIECE) ?? []
  return readableLength(pieces) <= (pieces.length >= 5 ? 3 : 0)
}

/** As Turbopack makes them. */
function isLowerCaseHash(token: string): boolean {
  if (!/^[0-3][\da-z_~-]{12}$/.test(token) || YEAR.test(token) || count(token, /[_-]/g) > 1) return false
  if (count(token, /[a-z]/g) < 4 || count(token, /[aeiou]/g) > 3) return false
  return readableLength(token.match(PIECE) ?? []) <= 5
}

export function isHashedName(sitePath: string): boolean {
  const isCode = CODE.test(sitePath)
  const isAmongBundles = BUNDLER_FOLDER.test(sitePath)
  if (!(isCode || (MEDIA.test(sitePath) && BUNDLED_MEDIA.test(sitePath))) || UUID.test(sitePath)) return false

  const name = sitePath.slice(sitePath.lastIndexOf('/') + 1)
  const stem = name.replace(/(\.(chunk|bundle|min|module))*\.\w+$/, '')
  const id = OWNER.exec(stem)?.[2]
  // Bundlers do name a route's script so, but with a short hash.
  if (id && (!isCode || id.length > 20)) return false
  // A hash ends the stem, after a separator. Among bundles, it may also be the whole stem of a script.
  const separated = isCode && isAmongBundles && !CAMEL_CASE.test(stem) ? `.${stem}` : stem
  const ending = (pattern: RegExp): string => pattern.exec(separated)?.[1] ?? ''

  if (isHex(ending(/[.-](\w+)$/)) || isBase64(ending(/[.-](.{8})$/))) return true
  if (!isCode) return false
  return isBase32(ending(/-(.{8})$/)) || (isAmongBundles && isLowerCaseHash(ending(/[.-](.{13})$/)))
}
