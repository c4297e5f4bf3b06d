import { ATTEMPT_CHAIN_LENGTH } from '../../protocol'
import { attemptChain } from '../support/crypto'
import type { Tokens } from '../session/token-endpoint'

/** A chain of access tokens, of which one is live. It carries one call at a time. */
export interface Lane {
  token: string
  /** One for each call that the lane can still carry. */
  attempts: string[]
  generation: Generation
}

/** The lanes that one answer of the token endpoint opened. They expire together. */
export interface Generation {
  /** Names the login that it belongs to. */
  clientId: string
  /** Lanes are taken from the front and returned to the back, so theft on any of them is soon noticed. */
  free: Lane[]
  /** Free or in use. */
  alive: number
  size: number
  writesInFlight: number
  lifeMs: number
  /** On this device's clock, so that how wrong that clock is does not matter. */
  refreshAt: number
  expiresAt: number
  /** More calls have been in flight at once than the default number of lanes can carry. */
  wasCrowded?: boolean
  /** One of its tokens may have been refused, with no reason that we could read. */
  isInDoubt?: boolean
}

/** Attempt ids for all lanes together. Hashing them delays the first call, so more lanes get shorter chains. */
const MAX_ATTEMPTS = 8 * ATTEMPT_CHAIN_LENGTH

export async function openGeneration(clientId: string, answer: Tokens): Promise<Generation> {
  const tokens = [answer.access_token, ...(answer.lane_tokens ?? [])]
  const lifeMs = answer.expires_in * 1000
  const generation: Generation = {
    clientId,
    free: [],
    alive: tokens.length,
    size: tokens.length,
    writesInFlight: 0,
    lifeMs,
    // A little early, and never at once, which would be a loop.
    refreshAt: Date.now() + Math.max(lifeMs * 0.9, 1000),
    expiresAt: Date.now() + lifeMs,
  }
  const length = Math.min(ATTEMPT_CHAIN_LENGTH, MAX_ATTEMPTS / tokens.length)
  generation.free = await Promise.all(
    tokens.map(async (token) => ({ token, attempts: await attemptChain(length), generation })),
  )
  return generation
}

/** So many lanes have been lost that calls may have to wait for one. */
export const isShort = ({ alive, size, free }: Generation): boolean =>
  alive <= size / 4 || (alive < size && free.length === 0)
