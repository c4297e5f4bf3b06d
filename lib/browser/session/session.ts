import type { TokenType } from '../../protocol'
import type { Signer } from './dpop'
import type { Family } from './family'

/** All that a call needs in order to be made as the signed-in user. */
export interface Session {
  family: Family
  signer: Signer
  tokenType: TokenType
  /** A login that expires is replaced without a break. */
  renews: boolean
  isApi(url: string): boolean
  /** Ends the session and throws, if another tab has logged out. */
  checkLogout(): void
}
