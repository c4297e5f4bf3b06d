import { fail, matching, optional, shape } from '../common/checks'
import { escapeHtml } from '../http/html'
import { CLIENT_ID_META } from '../protocol'
import { charsetOf, type Codec, codecOf, readableText } from './html/encodings'
import { declaredCharset, startOfHead } from './html/head'
import { countOf, findScripts, type InlineCode, type Span } from './html/scripts'

export const ID_PLACEHOLDER = '__CLIENT_ID__'
export const NONCE_PLACEHOLDER = '__CSP_NONCE__'

export interface PageValues {
  clientId: string
  cspNonce?: string
}

export interface Rendering extends Partial<PageValues> {
  /** A CSP that is too long for a header. */
  metaPolicy?: string
}

/** A file split ahead of time at the places that each response fills. No other byte is ever changed. */
export interface Template {
  contentType: string
  byteLength: number
  /** It holds the id's placeholder, so it cannot be served without an id. */
  needsId: boolean
  /** Set if the page has script of its own for the CSP to allow. */
  code?: InlineCode
  /** The same page with no nonces, which is the file's own bytes if it gets no id. Only some pages can run so. */
  verbatim?: Template
  render(values: Rendering): Buffer
}

/**
 * Which of a page's scripts get the nonce: `all` that are in it, those `marked` with the placeholder,
 * or `none`, for a page that anyone could have written.
 */
export type Trust = 'all' | 'marked' | 'none'

type Slot = (values: Rendering) => string

const idSlot: Slot = ({ clientId = '' }) => clientId
const nonceSlot: Slot = ({ cspNonce = '' }) => cspNonce
const newNonceSlot: Slot = ({ cspNonce = '' }) => ` nonce="${cspNonce}"`
const replacedNonceSlot: Slot = ({ cspNonce = '' }) => `nonce="${cspNonce}"`

const headSlot: Slot = ({ clientId, metaPolicy }) =>
  (clientId ? `<meta name="${CLIENT_ID_META}" content="${clientId}">` : '') +
  (metaPolicy ? `<meta http-equiv="Content-Security-Policy" content="${escapeHtml(metaPolicy)}">` : '')

// They capture, so splitting leaves the placeholders at the odd indexes.
const ID_ONLY = new RegExp(`(${ID_PLACEHOLDER})`)
const ID_AND_NONCE = new RegExp(`(${ID_PLACEHOLDER}|${NONCE_PLACEHOLDER})`)

const splitAt = (placeholders: RegExp, text: string): (string | Slot)[] =>
  text.split(placeholders).map((part, index) => {
    if (index % 2 === 0) return part
    return part === ID_PLACEHOLDER ? idSlot : nonceSlot
  })

function toTemplate(pieces: (string | Slot)[], codec: Codec, mediaType: string, charset?: string): Template {
  const parts = pieces.map((piece) => (typeof piece === 'string' ? codec.encode(piece) : piece))
  return {
    contentType: charset ? `${mediaType}; charset=${charset}` : mediaType,
    byteLength: parts.reduce((sum, part) => sum + part.length, 0),
    needsId: parts.includes(idSlot),
    render: (values) =>
      Buffer.concat(parts.map((part) => (typeof part === 'function' ? codec.encode(part(values)) : part))),
  }
}

export function pageTemplate(bytes: Buffer, trust: Trust): Template {
  const codec = codecOf(bytes)
  const text = codec.decode(bytes)
  const html = text.slice(codec.bomLength)
  const charset = charsetOf(bytes, declaredCharset(html))
  const head = startOfHead(html)
  const placeholders = trust === 'none' ? ID_ONLY : ID_AND_NONCE

  function withNoncesAt(spans: Span[]): Template {
    const edits = [
      { start: head, end: head, slot: headSlot },
      ...spans.map((span) => ({ ...span, slot: span.start === span.end ? newNonceSlot : replacedNonceSlot })),
    ].sort((one, other) => one.start - other.start)
    const pieces = [
      text.slice(0, codec.bomLength),
      ...splitAt(placeholders, html.slice(0, edits[0]?.start)),
      ...edits.flatMap(({ end, slot }, index) => [
        slot,
        ...splitAt(placeholders, html.slice(end, edits[index + 1]?.start)),
      ]),
    ]
    return toTemplate(pieces, codec, 'text/html', charset)
  }

  const scripts = trust === 'all' ? findScripts(html) : undefined
  if (!scripts || scripts.nonceSpans.length + countOf(scripts.code) === 0) return withNoncesAt([])

  // The places are those of the bytes, but browsers hash the characters.
  const hasHashes = countOf(scripts.codeWithoutNonces ?? scripts.code) > 0
  const readable = hasHashes ? readableText(bytes, charset) : html
  const { code, codeWithoutNonces } = readable === html ? scripts : findScripts(readable)
  const template = withNoncesAt(scripts.nonceSpans)
  if (!codeWithoutNonces) return { ...template, code }
  const verbatim = { ...withNoncesAt([]), code: codeWithoutNonces }
  return { ...template, code, verbatim, byteLength: template.byteLength + verbatim.byteLength }
}

/** Nothing if the file has no placeholder. */
export function scriptTemplate(bytes: Buffer, mediaType = 'text/javascript'): Template | undefined {
  const codec = codecOf(bytes)
  if (!bytes.includes(codec.encode(ID_PLACEHOLDER))) return undefined
  return toTemplate(splitAt(ID_ONLY, codec.decode(bytes)), codec, mediaType, charsetOf(bytes))
}

const checkValues = shape({
  clientId: matching(/^[\w-]+$/, 'a one-time id from clientIdIssuer()'),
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
