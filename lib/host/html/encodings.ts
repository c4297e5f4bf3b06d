import { isUtf8 } from 'node:buffer'

/** Turns a file into text that can be cut and joined. Encoding it again gives the same bytes, valid or not. */
export interface Codec {
  /** What a byte-order mark says the file is. */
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

export const codecOf = (bytes: Buffer): Codec =>
  CODECS_BY_BOM[bytes.toString('hex', 0, 3)] ?? CODECS_BY_BOM[bytes.toString('hex', 0, 2)] ?? BYTES

/** Nothing for a legacy encoding that is not named, where the browser's guess is better than ours. */
export const charsetOf = (bytes: Buffer, declared?: string): string | undefined =>
  codecOf(bytes).charset ?? declared ?? (isUtf8(bytes) ? 'utf-8' : undefined)

/** The text as a browser reads it. With no charset, or an unknown one, most browsers assume windows-1252. */
export function readableText(bytes: Buffer, charset = 'windows-1252'): string {
  try {
    // As a stream, since some versions of Node otherwise mistake windows-1252 for Latin-1.
    return new TextDecoder(charset).decode(bytes, { stream: true })
  } catch {
    return charset === 'windows-1252' ? bytes.toString('latin1') : readableText(bytes)
  }
}
