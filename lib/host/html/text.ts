// Turns a stretch of a page into the text that a browser makes of it, which is what the browser hashes.
// The results are UTF-8 in buffers, since a long string that is edited in many places takes many times its size.
import { decodeHTML, decodeHTMLAttribute } from 'entities'

/** A page, or the page in a frame's `srcdoc`. */
export interface Source {
  /** As its codec decodes it. */
  html: string
  /** Turns a slice of `html` into the characters that it stands for. */
  characters: (slice: string) => string
}

const PIECE_LENGTH = 65_536
// To cut before one of these splits no character reference, line ending or surrogate pair.
const SAFE_CUT = /[&\r\0]/g
const CDATA_OR_TEXT = /<!\[CDATA\[([^]*?)\]\]>|(?:[^<]+|<(?![a-z!?/]))/iy

function editInPieces(text: string, edit: (piece: string) => string): Buffer {
  const pieces: Buffer[] = []
  for (let start = 0, end; start < text.length; start = end) {
    SAFE_CUT.lastIndex = start + PIECE_LENGTH
    end = SAFE_CUT.exec(text)?.index ?? text.length
    pieces.push(Buffer.from(edit(text.slice(start, end))))
  }
  return Buffer.concat(pieces)
}

const normalize = (text: string): string => text.replace(/\r\n?/g, '\n').replaceAll('\0', '\uFFFD')

export const scriptText = ({ characters }: Source, written: string): Buffer =>
  editInPieces(characters(written), normalize)

export const attributeText = ({ characters }: Source, written: string): Buffer =>
  editInPieces(characters(written), (piece) => decodeHTMLAttribute(normalize(piece)))

/** SVG's script element holds character references and CDATA sections, up to the next tag. */
export function svgScriptText({ html, characters }: Source, start: number): Buffer {
  const pieces: Buffer[] = []
  CDATA_OR_TEXT.lastIndex = start
  // No real script has so many sections, and each costs memory.
  for (let match; pieces.length < 10_000 && (match = CDATA_OR_TEXT.exec(html));) {
    const [text, cdata] = match
    const edit = cdata === undefined ? (piece: string): string => decodeHTML(normalize(piece)) : normalize
    pieces.push(editInPieces(characters(cdata ?? text), edit))
  }
  return Buffer.concat(pieces)
}
