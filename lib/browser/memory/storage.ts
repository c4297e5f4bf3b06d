import type { Settings } from '../options'

/** One JSON object in the browser's storage. Storage may be full or blocked, so neither function throws. */
export interface Stored<T> {
  read: () => T
  /** Says whether the changes were stored. */
  update: (changes: T) => boolean
}

/** Keeps apps that share an origin apart. Pages that are cached from version 0.1.0 use the same name. */
export const storageKey = ({ issuer, redirectUri }: Settings): string => `spa-guard ${issuer} ${redirectUri}`

/** Browsers throw at the mere mention of a feature that is blocked. */
export function unlessBlocked<T>(use: () => T): T | undefined {
  try {
    return use()
  } catch {
    return undefined
  }
}

export function stored<T extends object>(area: 'localStorage' | 'sessionStorage', key: string): Stored<T> {
  const read = (): T => ({
    ...(unlessBlocked<unknown>(() => JSON.parse(window[area].getItem(key) ?? '{}')) as T),
  })

  function write(value: T): true {
    window[area].setItem(key, JSON.stringify(value))
    return true
  }

  return { read, update: (changes) => unlessBlocked(() => write({ ...read(), ...changes })) ?? false }
}
