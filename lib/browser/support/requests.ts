// The client's own requests, as opposed to the app's.

type Fields = Partial<Record<string, string>>

/** The fields that have a value. */
export const formOf = (fields: object): URLSearchParams =>
  new URLSearchParams(Object.entries(fields).filter(([, value]) => value || value === 0))

/** Empty unless the body is a JSON object. */
export const jsonOf = async <T = Fields>(response?: Response): Promise<Partial<T>> => ({
  ...((await response?.json().catch(() => undefined)) as T),
})
