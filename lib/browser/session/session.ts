import type { TokenType } from '../../protocol'
import type { Settings } from '../options'
import type { Signer } from './dpop'
import type { Family } from './family'

/** All that a call needs in order to be made as the signed-in user. */
export interface Session {
  family: Family
  signer: Signer
  tokenType: TokenType
  settings: Settings
  /** Gives the error for calls to fail with, if there has been a logout in any tab. */
  endIfLoggedOut(): Error | undefined
}
