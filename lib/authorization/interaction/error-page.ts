// An error from one of the application's hooks goes to Express, so that the application's error handlers and
// logs see it. If none of them answers, Express sends a page that leads nowhere. Only that page is replaced.
import type { Response } from 'express'

export const FAILED = 'Something went wrong on our side.'

const watched = new WeakSet<Response>()

/** What the `finalhandler` package sends. */
const isExpressErrorPage = (res: Response, body: unknown): boolean =>
  !res.headersSent &&
  res.getHeader('Content-Security-Policy') === "default-src 'none'" &&
  typeof body === 'string' &&
  body.includes('<title>Error</title>')

/** Of several calls for one response, the first counts. */
export function insteadOfExpressErrorPage(res: Response, answer: () => void): void {
  if (watched.has(res)) return
  watched.add(res)
  const end = res.end.bind(res)
  res.end = ((...args: Parameters<Response['end']>) => {
    res.end = end
    if (!isExpressErrorPage(res, args[0])) return end(...args)
    res.removeHeader('Content-Length')
    res.statusMessage = ''
    answer()
    return res
  }) as Response['end']
}
