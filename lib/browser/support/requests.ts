// The client's own requests, as opposed to the app's.
import { sendOwn } from './network'
import { timeout } from './waiting'

type Fields = Partial<Record<string, string>>

/** The fields that have a value. */
export const formOf = (fields: object): URLSearchParams =>
  new URLSearchParams(Object.entries(fields).filter(([, value]) => value || value === 0))

/** Empty unless the body is a JSON object. */
export const jsonOf = async <T = Fields>(response?: Response): Promise<Partial<T>> => ({
  ...((await response?.json().catch(() => undefined)) as T),
})

/** Never throws. The status is 0 if no answer could be read. */
export async function fetchJson(url: string, init: RequestInit): Promise<[status: number, json: Fields]> {
  const response = await sendOwn(new Request(url, { signal: timeout(), ...init })).catch(() => undefined)
  return [response?.status ?? 0, await jsonOf(response)]
}

export const postForm = (url: string, fields: object, init: RequestInit): ReturnType<typeof fetchJson> =>
  // Under a page's own no-referrer policy, some browsers would send `Origin: null`.
  fetchJson(url, { method: 'POST', body: formOf(fields), referrerPolicy: 'origin', ...init })
