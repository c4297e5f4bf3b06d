// The client's own requests to the servers, which wait as long as `Retry-After` says (P12).
import { sendOwn } from '../support/network'
import { formOf, jsonOf } from '../support/requests'
import { sleep, stopwatch, timeout } from '../support/waiting'

export interface Reply {
  /** 0 if no answer could be read. */
  status: number
  json: Partial<Record<string, string>>
  /** How much longer the server wants to be left alone. */
  msToWait: () => number
}

// A shorter pause is waited out. During a longer one, the refusal is repeated without asking the server.
const SHORT_PAUSE_MS = 2000
const MAX_JITTER_MS = 5000

const latestRefusals = new Map<string, Reply>()

/** Never throws. */
export async function replyTo(sending: Promise<Response>): Promise<Reply> {
  const response = await sending.catch(() => undefined)
  const json = await jsonOf(response)
  // Another origin's header may be hidden from us. A proxy may give a date.
  const retryAfter = response?.headers.get('Retry-After') ?? json.retry_after ?? ''
  const waitMs = Number(retryAfter) * 1000 || Date.parse(retryAfter) - Date.now() || 0
  // So that the pages which were refused together do not come back together.
  const pauseMs = waitMs + Math.random() * Math.min(waitMs / 2, MAX_JITTER_MS)
  const elapsed = stopwatch()
  return { status: response?.status ?? 0, json, msToWait: () => pauseMs - elapsed() }
}

export async function paced(url: string, send: () => Promise<Response>): Promise<Reply> {
  const refusal = latestRefusals.get(url)
  const waitMs = refusal?.msToWait() ?? 0
  if (refusal && waitMs > SHORT_PAUSE_MS) return refusal
  if (waitMs > 0) await sleep(waitMs)
  const reply = await replyTo(send())
  if (reply.status >= 400) latestRefusals.set(url, reply)
  return reply
}

export const request = (url: string, init: RequestInit): Promise<Response> =>
  sendOwn(new Request(url, { signal: timeout(), ...init }))

export const postForm = (url: string, fields: object, init: RequestInit): Promise<Response> =>
  // Under a page's own no-referrer policy, some browsers would send `Origin: null`.
  request(url, { method: 'POST', body: formOf(fields), referrerPolicy: 'origin', ...init })
