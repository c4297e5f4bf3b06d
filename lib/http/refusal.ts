import type { NextFunction, Request, Response } from 'express'
import type { QuotaName, Report } from '../common/events'
import { warnOfFailedHook } from '../common/warnings'
import type { EndCause, RefusalReason } from '../protocol'
import { StoreError } from '../stores/store'
import { escapeHtml, htmlPage } from './html'
import { varyWith } from './vary'

/** All of a refusal is public, and none of it repeats what the caller sent. */
export interface Refusal {
  status: number
  /** A stable code; see docs/errors.md. */
  error: string
  /** A sentence for a person. */
  description: string
  retryAfterSeconds?: number
  quota?: QuotaName
  reason?: RefusalReason
  cause?: EndCause
  /** The caller is within its own limit, but is among the heaviest users of a shared quota that is running out. */
  crowd?: true
  /** The request had no token at all. */
  missing?: true
  /** Where a person can go on from here: a path or an http(s) URL. The page links to it, and JSON leaves it out. */
  backUrl?: string
}

/** Returns HTML as a string, JSON as an object, or nothing for the default. Status and headers stay. */
export type RenderRefusal = (refusal: Refusal, req: Request) => string | object | undefined

export type Refuse = (req: Request, res: Response, refusal: Refusal) => void

/** Thrown by a check to end the request with a refusal. */
export class Refused extends Error {
  constructor(readonly refusal: Refusal) {
    super(refusal.description)
  }
}

export const badRequest = (error: string, description: string): Refused =>
  new Refused({ status: 400, error, description })

export const STORE_UNAVAILABLE: Refusal = {
  status: 503,
  error: 'temporarily_unavailable',
  description: 'The service is unavailable for a moment.',
  retryAfterSeconds: 1,
}

const PAGE_POLICY =
  "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"

function inWords(seconds: number): string {
  if (seconds === 1) return '1 second'
  if (seconds < 120) return `${seconds} seconds`
  if (seconds < 7200) return `${Math.ceil(seconds / 60)} minutes`
  if (seconds < 172_800) return `${Math.ceil(seconds / 3600)} hours`
  return `${Math.ceil(seconds / 86_400)} days`
}

// A path on this host or a web URL, and so never a `javascript:` URL or a path that names another host.
const LINKABLE = /^(https?:\/\/|\/(?![/\\\s]))/

function asPage({ description, retryAfterSeconds, backUrl = '' }: Refusal): string {
  const advice = retryAfterSeconds ? ` Try again in ${inWords(retryAfterSeconds)}.` : ''
  const link = LINKABLE.test(backUrl) ? `\n<p><a href="${escapeHtml(backUrl)}">Back to the app</a></p>` : ''
  const title = advice ? 'Please wait' : 'Request refused'
  return htmlPage(title, `<p>${escapeHtml(description)}${advice}</p>${link}`)
}

export function asJson(refusal: Refusal): object {
  const { error, description, retryAfterSeconds, quota, crowd, reason, cause, missing } = refusal
  // The API's description and cause travel in WWW-Authenticate, where a restyled body cannot lose them.
  if (error === 'invalid_token' && !missing) return { error, reason }
  return {
    error,
    error_description: description,
    retry_after: retryAfterSeconds,
    quota,
    crowd,
    reason,
    cause,
    missing,
  }
}

interface Body {
  isPage: boolean
  text: string
}

function toBody(content: string | object): Body {
  if (typeof content === 'string') return { isPage: true, text: content }
  return { isPage: false, text: JSON.stringify(content) }
}

function restyle(render: RenderRefusal, refusal: Refusal, req: Request): Body | undefined {
  try {
    const content = render({ ...refusal }, req)
    if (!(content instanceof Promise)) return content ? toBody(content) : undefined
    content.catch(() => undefined)
  } catch {
    // The default body serves.
  }
  warnOfFailedHook(render, 'renderRefusal, which must be synchronous,')
  return undefined
}

/** A person gets a page; a program gets JSON. */
export function refuser(render: RenderRefusal | undefined): Refuse {
  return (req, res, refusal) => {
    // A timeout middleware may have answered while the store was deciding.
    if (res.headersSent) return
    const body =
      (render && restyle(render, refusal, req)) ??
      toBody(req.headers.accept?.includes('text/html') ? asPage(refusal) : asJson(refusal))
    const headers: Record<string, string | number> = {
      'Content-Type': body.isPage ? 'text/html; charset=utf-8' : 'application/json; charset=utf-8',
      'Content-Length': Buffer.byteLength(body.text),
      'Cache-Control': 'no-store',
      Vary: varyWith(res, 'Accept'),
    }
    if (body.isPage) headers['Content-Security-Policy'] = PAGE_POLICY
    if (refusal.retryAfterSeconds) headers['Retry-After'] = refusal.retryAfterSeconds
    res.writeHead(refusal.status, headers).end(body.text)
  }
}

/** Answers refusals and store faults. Any other error is the application's to handle. */
export function failureHandler(refuse: Refuse, report: Report) {
  return (error: unknown, req: Request, res: Response, next: NextFunction): void => {
    try {
      if (error instanceof Refused) return refuse(req, res, error.refusal)
      if (error instanceof StoreError) {
        report({ type: 'store_fault', message: error.message })
        return refuse(req, res, STORE_UNAVAILABLE)
      }
    } catch (thrown) {
      // Other middleware's hook on the headers may throw. Nothing above us would catch that, and Node would exit.
      error = thrown
    }
    // Express reads a falsy value or 'route' as leave to go on, which would skip the guard.
    next(typeof error === 'object' && error !== null ? error : new Error('A hook threw a non-error value'))
  }
}
