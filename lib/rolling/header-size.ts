import type { Response } from 'express'
import { warnOnce } from '../common/warnings'

/** nginx's default `proxy_buffer_size`. A response whose headers do not fit becomes a 502. */
const PROXY_BUFFER_BYTES = 4096
/** So that a response which only just fits in development is warned of there. */
const MARGIN_BYTES = 256

/** Node keeps the status line and headers as it sent them. Adding them up ourselves would slow every request. */
type Sent = Response & { _header?: string | null }

function warnIfLarge(this: Sent): void {
  const bytes = this._header?.length ?? 0
  if (bytes + MARGIN_BYTES <= PROXY_BUFFER_BYTES) return
  warnOnce(
    this.req.app,
    'LARGE_HEADERS',
    `a response has ${bytes} bytes of headers, its token included. By default nginx turns one with over ${PROXY_BUFFER_BYTES} into a 502, after the handler has run. Put less in the claims, or set proxy_buffer_size 16k.`,
  )
}

/** By the time a proxy refuses such a response the handler has run, and the proxy's log alone says why. */
export function warnOfLargeHeaders(res: Response): void {
  res.on('close', warnIfLarge)
}
