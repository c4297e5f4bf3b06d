import { isUtf8 } from 'node:buffer'
import { TextDecoder } from 'node:util'

/** Turns a file into text that can be cut and joined. Encoding it again gives the same bytes, valid or not. */
export interface Codec {
  /** What a byte-order mark says the file is. */
  charset?: string
  /** In decoded characters. */
  bomLength: number
  /** How many bytes each decoded character stands for. */
  unitBytes: 1 | 2
  decode(bytes: Buffer): string
  encode(text: string): Buffer
}

// In every other encoding of the web, markup and our placeholders are their ASCII bytes.
export const BYTES: Codec = {
  bomLength: 0,
  unitBytes: 1,
  decode: (bytes) => bytes.toString('latin1'),
  encode: (text) => Buffer.from(text, 'latin1'),
}

const CODECS_BY_BOM: Record<string, Codec> = {
  efbbbf: { ...BYTES, charset: 'utf-8', bomLength: 3 },
  fffe: {
    charset: 'utf-16le',
    bomLength: 1,
    unitBytes: 2,
    decode: (bytes) => bytes.toString('utf16le'),
    encode: (text) => Buffer.from(text, 'utf16le'),
  },
  feff: {
    charset: 'utf-16be',
    bomLength: 1,
    unitBytes: 2,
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

/** With no charset, or an unknown one, most browsers assume windows-1252. */
function decoderFor(charset = 'windows-1252'): TextDecoder | undefined {
  try {
    return new TextDecoder(charset, { ignoreBOM: true })
  } catch {
    return charset === 'windows-1252' ? undefined : decoderFor()
  }
}

/** Makes a function that reads a slice of what `BYTES` decoded, as a browser reads it. */
export function charactersIn(charset: string | undefined): (slice: string) => string {
  const decoder = decoderFor(charset)
  return (slice) => {
    // eslint-disable-next-line no-control-regex -- ISO-2022-JP is made of ASCII and the escape character
    if (!decoder || !/[\x1b\x80-\xff]/.test(slice)) return slice
    // As a stream, since some versions of Node otherwise mistake windows-1252 for Latin-1.
    return decoder.decode(BYTES.encode(slice), { stream: true }) + decoder.decode()
  }
}
