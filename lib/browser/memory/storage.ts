import type { Settings } from '../options'

/** One JSON object in the browser's storage. Storage may be full or blocked, so neither function throws. */
export interface Stored<T> {
  read(): T
  /** Says whether the changes were stored. */
  update(changes: T): boolean
}

/** Keeps apps that share an origin apart. Pages that are cached from version 0.1.0 use the same name. */
export const storageKey = ({ issuer, redirectUri }: Settings): string => `spa-guard ${issuer} ${redirectUri}`

export function stored<T extends object>(area: 'localStorage' | 'sessionStorage', key: string): Stored<T> {
  function read(): T {
    try {
      return { ...(JSON.parse(window[area].getItem(key) ?? '{}') as T) }
    } catch {
      return {} as T
    }
  }

  function update(changes: T): boolean {
    try {
      window[area].setItem(key, JSON.stringify({ ...read(), ...changes }))
      return true
    } catch {
      return false
    }
  }

  return { read, update }
}
