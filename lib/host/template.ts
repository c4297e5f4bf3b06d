import { isUtf8 } from 'node:buffer'
import { fail, matching, optional, shape } from '../common/checks'
import { CLIENT_ID_META } from '../protocol'
import { declaredCharset, startOfHead } from './html-prolog'

export const ID_PLACEHOLDER = '__CLIENT_ID__'
const NONCE_PLACEHOLDER = '__CSP_NONCE__'

export interface PageValues {
  clientId: string
  cspNonce?: string
}

/** A file split ahead of time at its placeholders. No other byte is ever changed. */
export interface Template {
  contentType: string
  byteLength: number
  render(values: PageValues): Buffer
}

/** Decoding and encoding again gives the same bytes, valid text or not. */
interface Codec {
  charset?: string
  /** In decoded characters. */
  bomLength: number
  decode(bytes: Buffer): string
  encode(text: string): Buffer
}

// In every other encoding of the web, markup and our placeholders are their ASCII bytes.
const BYTES: Codec = {
  bomLength: 0,
  decode: (bytes) => bytes.toString('latin1'),
  encode: (text) => Buffer.from(text, 'latin1'),
}

const CODECS_BY_BOM: Record<string, Codec> = {
  efbbbf: { ...BYTES, charset: 'utf-8', bomLength: 3 },
  fffe: {
    charset: 'utf-16le',
    bomLength: 1,
    decode: (bytes) => bytes.toString('utf16le'),
    encode: (text) => Buffer.from(text, 'utf16le'),
  },
  feff: {
    charset: 'utf-16be',
    bomLength: 1,
    decode: (bytes) =>
      Buffer.from(bytes.subarray(0, bytes.length & ~1))
        .swap16()
        .toString('utf16le'),
    encode: (text) => Buffer.from(text, 'utf16le').swap16(),
  },
}

const codecOf = (bytes: Buffer): Codec =>
  CODECS_BY_BOM[bytes.toString('hex', 0, 3)] ?? CODECS_BY_BOM[bytes.toString('hex', 0, 2)] ?? BYTES

function split(text: string, placeholders: RegExp, codec: Codec, contentType: string): Template {
  // The pattern captures, so placeholders are at the odd indexes.
  const parts = text.split(placeholders).map((part, index) => {
    if (index % 2 === 0) return codec.encode(part)
    return part === ID_PLACEHOLDER ? 'clientId' : 'cspNonce'
  })
  return {
    contentType,
    byteLength: parts.reduce((sum, part) => sum + part.length, 0),
    render: (values) =>
      Buffer.concat(
        parts.map((part) => (typeof part === 'string' ? codec.encode(values[part] ?? '') : part)),
      ),
  }
}

export function pageTemplate(bytes: Buffer): Template {
  const codec = codecOf(bytes)
  const html = codec.decode(bytes)
  const at = startOfHead(html, codec.bomLength)
  const withMeta = `${html.slice(0, at)}<meta name="${CLIENT_ID_META}" content="${ID_PLACEHOLDER}">${html.slice(at)}`

  // Where nothing says which legacy encoding it is, the browser's guess is better than ours.
  const charset = codec.charset ?? declaredCharset(html) ?? (isUtf8(bytes) ? 'utf-8' : undefined)
  const contentType = charset ? `text/html; charset=${charset}` : 'text/html'
  return split(withMeta, new RegExp(`(${ID_PLACEHOLDER}|${NONCE_PLACEHOLDER})`), codec, contentType)
}

/** Nothing if the file has no placeholder. */
export function scriptTemplate(bytes: Buffer, mediaType = 'text/javascript'): Template | undefined {
  const codec = codecOf(bytes)
  if (!bytes.includes(codec.encode(ID_PLACEHOLDER))) return undefined
  const charset = codec.charset ?? (isUtf8(bytes) ? 'utf-8' : undefined)
  const contentType = charset ? `${mediaType}; charset=${charset}` : mediaType
  return split(codec.decode(bytes), new RegExp(`(${ID_PLACEHOLDER})`), codec, contentType)
}

const checkValues = shape({
  clientId: matching(/^[\w-]+$/, 'a one-time id from clientIdIssuer()'),
  cspNonce: optional(matching(/^[\w+/=-]+$/, 'base64 text')),
})

/** Renders HTML as `spaHost` does: adds the id's meta tag and fills both placeholders. */
export function renderPage(html: string, values: PageValues): string {
  if (typeof html !== 'string') fail('renderPage: html', 'must be a string')
  return pageTemplate(Buffer.from(html)).render(checkValues(values, 'renderPage')).toString()
}
