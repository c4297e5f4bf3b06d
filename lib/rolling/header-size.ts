import type { Response } from 'express'
import { warnOnce } from '../common/warnings'

/** nginx's default `proxy_buffer_size`. A response whose headers do not fit becomes a 502. */
const PROXY_BUFFER_BYTES = 4096
/** For the status line, and for what Node and later middleware have yet to add. */
const RESERVED_BYTES = 256
const PUNCTUATION_BYTES = ': \r\n'.length

function headerBytes(res: Response): number {
  let bytes = 0
  for (const name of res.getHeaderNames()) {
    const value = res.getHeader(name)
    const lines = Array.isArray(value) ? value.length : 1
    bytes += lines * (name.length + PUNCTUATION_BYTES) + String(value).length
  }
  return bytes
}

/** By the time a proxy refuses such a response the handler has run, and the proxy's log alone says why. */
export function warnOfLargeHeaders(res: Response, successor: string): void {
  const bytes = headerBytes(res)
  if (bytes + RESERVED_BYTES <= PROXY_BUFFER_BYTES) return
  warnOnce(
    res.req.app,
    'LARGE_HEADERS',
    `a response has ${bytes} bytes of headers, of which its token is ${successor.length}. By default nginx turns one with ${PROXY_BUFFER_BYTES} into a 502, after the handler has run. Put less in the claims, or set proxy_buffer_size 16k.`,
  )
}
