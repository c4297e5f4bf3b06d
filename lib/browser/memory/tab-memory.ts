import type { GrantType, Settings } from '../options'

export interface LoginRequest {
  grant: GrantType
  returnTo: string
  /** After a reload: the authorization server must show nothing. */
  isSilent?: boolean
  /** The first id was spent or stale. There is no third try, and so no loop. */
  isRetry?: boolean
}

export interface PendingLogin extends LoginRequest {
  clientId: string
  state: string
  verifier: string
}

/** What a tab keeps across navigations. No token is ever in it. */
interface Remembered {
  pending?: PendingLogin
  /** The grant that the last page was signed in with, if it was. */
  signedInBy?: GrantType
  /** Since the last login that settled, one way or the other. */
  silentTries?: number
  spentId?: string
}

export interface TabMemory {
  read(): Remembered
  update(changes: Remembered): void
}

export function tabMemory({ issuer, redirectUri }: Settings): TabMemory {
  const key = `spa-guard ${issuer} ${redirectUri}`
  const read = (): Remembered => {
    try {
      return { ...(JSON.parse(sessionStorage.getItem(key) ?? '{}') as Remembered) }
    } catch {
      return {}
    }
  }
  return { read, update: (changes) => sessionStorage.setItem(key, JSON.stringify({ ...read(), ...changes })) }
}
