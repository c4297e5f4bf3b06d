import { fail, matching, optional, shape } from '../common/checks'
import { endOfName, walkAttributes } from './html/attributes'
import { charactersIn, charsetOf, codecOf } from './html/encodings'
import { declaredCharset, startOfHead } from './html/head'
import { type InlineCode, MAX_HASHES } from './html/inline-code'
import { markupOf } from './html/markup'
import { findScripts } from './html/scripts'
import { ID_AND_NONCE, ID_ONLY, ID_PLACEHOLDER, NONCE_PLACEHOLDER, type Rendering, Slots } from './html/slots'

export interface PageValues {
  clientId: string
  cspNonce?: string
}

/** A file whose slots were found ahead of time. */
export interface Template {
  contentType: string
  /** About how much memory it takes. */
  byteLength: number
  /** It holds the id's placeholder, so it cannot be served without an id. */
  needsId: boolean
  /** Set if the page has script of its own for the CSP to allow. */
  script?: PageScript
  /** The same page with no nonces, which is the file's own bytes if it gets no id. Only some pages can run so. */
  verbatim?: Template
  render(values: Rendering): Buffer
}

export interface PageScript {
  code: InlineCode
  /** Whether the page's script tags carry the nonce. If not, the policy must allow each script by its hash. */
  hasNonces: boolean
}

/**
 * Which of a page's scripts get the nonce: `all` that are in it, those `marked` with the placeholder,
 * or `none`, for a page that anyone could have written.
 */
export type Trust = 'all' | 'marked' | 'none'

/** Is told what is wrong with a page, in words that follow its name. */
type Warn = (code: 'NONCE_EXPOSED' | 'TOO_MANY_SCRIPTS', problem: string) => void

/** About as many as fit in the header. */
const MAX_HASHES_FOR_NONCES = 20
/** About how much memory one script's hash takes, for the page cache's accounting. */
const BYTES_PER_HASH = 400

const toTemplate = (bytes: Buffer, slots: Slots, mediaType: string, charset?: string): Template => ({
  contentType: charset ? `${mediaType}; charset=${charset}` : mediaType,
  byteLength: bytes.length + slots.tableBytes,
  needsId: slots.needsId,
  render: (values) => slots.render(values),
})

/** Browsers hide the attribute `nonce` from CSS, and no other. */
function exposesNonce(html: string): boolean {
  if (!html.includes(NONCE_PLACEHOLDER)) return false
  let isExposed = false
  for (const tag of markupOf(html)) {
    if (tag.kind !== 'start-tag') continue
    walkAttributes(html, endOfName(tag), ({ name, value }) => {
      isExposed ||= name !== 'nonce' && value.includes(NONCE_PLACEHOLDER)
    })
  }
  return isExposed
}

export function pageTemplate(bytes: Buffer, trust: Trust, warn?: Warn): Template {
  const codec = codecOf(bytes)
  const html = codec.decode(bytes).slice(codec.bomLength)
  const charset = charsetOf(bytes, declaredCharset(html))
  const head = startOfHead(html)
  const placeholders = trust === 'none' ? ID_ONLY : ID_AND_NONCE
  const newSlots = (): Slots =>
    new Slots(bytes, codec, html, placeholders).add('head', { start: head, end: head })
  const pageWith = (slots: Slots): Template => toTemplate(bytes, slots.finish(), 'text/html', charset)

  if (warn && trust !== 'none' && exposesNonce(html)) {
    const fix = 'Write it only as nonce="...", and let scripts read document.querySelector(\'[nonce]\').nonce'
    warn('NONCE_EXPOSED', `has ${NONCE_PLACEHOLDER} in an attribute that injected CSS can read. ${fix}`)
  }
  const slots = newSlots()
  if (trust !== 'all') return pageWith(slots)

  let nonceCount = 0
  const characters = codec.unitBytes === 1 ? charactersIn(charset) : String
  const code = findScripts({ html, characters }, (span) => {
    nonceCount++
    slots.add(span.start === span.end ? 'newNonce' : 'replacedNonce', span)
  })
  const page = pageWith(slots)
  if (nonceCount + code.count === 0) return page
  if (code.isIncomplete) {
    const fix = 'Use addEventListener in a script'
    warn?.(
      'TOO_MANY_SCRIPTS',
      `has ${MAX_HASHES} different handlers or links with script, and any more will not run. ${fix}`,
    )
  }

  const byteLength = page.byteLength + code.keptBytes + code.count * BYTES_PER_HASH
  const template = { ...page, byteLength, script: { code, hasNonces: true } }
  if (code.needsNonce || code.count > MAX_HASHES_FOR_NONCES) return template
  return { ...template, verbatim: { ...pageWith(newSlots()), script: { code, hasNonces: false } } }
}

/** Nothing if the file has no placeholder. */
export function scriptTemplate(bytes: Buffer, mediaType = 'text/javascript'): Template | undefined {
  const codec = codecOf(bytes)
  if (!bytes.includes(codec.encode(ID_PLACEHOLDER))) return undefined
  const slots = new Slots(bytes, codec, codec.decode(bytes).slice(codec.bomLength), ID_ONLY)
  return toTemplate(bytes, slots.finish(), mediaType, charsetOf(bytes))
}

const checkValues = shape({
  clientId: matching(/^[\w-]*$/, 'a one-time id from clientIdIssuer()'),
  cspNonce: optional(matching(/^[\w+/=-]+$/, 'base64 text')),
})

/**
 * Adds the id's meta tag to HTML and fills both placeholders.
 * The HTML may hold users' text, so no script gets the nonce unless it asks with the placeholder.
 */
export function renderPage(html: string, values: PageValues): string {
  if (typeof html !== 'string') fail('renderPage: html', 'must be a string')
  return pageTemplate(Buffer.from(html), 'marked').render(checkValues(values, 'renderPage')).toString()
}
