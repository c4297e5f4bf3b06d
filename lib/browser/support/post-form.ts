import { timeout } from './waiting'

/** The fields that have a value. */
export const formOf = (fields: Record<string, string | number | undefined>): URLSearchParams =>
  new URLSearchParams(
    Object.entries(fields).flatMap(([name, value]) => ((value ?? '') === '' ? [] : [[name, String(value)]])),
  )

export interface FormAnswer {
  /** 0 if no answer could be read. */
  status: number
  /** Empty unless the answer is a JSON object. */
  json: Partial<Record<string, string>>
}

/** Posts a form to the authorization server. It never throws. */
export async function postForm(url: string, body: URLSearchParams, init: RequestInit): Promise<FormAnswer> {
  // Under a page's own no-referrer policy, some browsers would send `Origin: null`.
  const fixed = { method: 'POST', body, referrerPolicy: 'strict-origin', signal: timeout() } as const
  const response = await fetch(url, { ...fixed, ...init }).catch(() => undefined)
  const json = (await response?.json().catch(() => undefined)) as FormAnswer['json'] | undefined
  return { status: response?.status ?? 0, json: { ...json } }
}
