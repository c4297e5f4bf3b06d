import { hash } from 'node:crypto'
import { randomText } from '../common/crypto'
import { badRequest } from '../http/refusal'
import { ATTEMPT_CHAIN_LENGTH, ATTEMPT_DIGITS, ATTEMPT_HEADER, FOLLOW_PARAMETER } from '../protocol'
import type { Proof } from './dpop'

export interface Attempt {
  id: string
  /** The header as sent, for the echo. */
  header: string
  followsRedirects: boolean
}

const ATTEMPT = new RegExp(`^([\\w.~+/=-]{1,128})(${FOLLOW_PARAMETER})?$`)
const HEADER_NAME = ATTEMPT_HEADER.toLowerCase()

export function readAttempt(headers: Record<string, unknown>): Attempt | undefined {
  const header = headers[HEADER_NAME]
  if (typeof header !== 'string' || header === '') return undefined
  const [, id, follow] = ATTEMPT.exec(header) ?? []
  if (!id) throw badRequest('invalid_request', `${ATTEMPT_HEADER} must be 1 to 128 base64 characters.`)
  return { id, header, followsRedirects: follow !== undefined }
}

// SHA-1 is the only hash that Redis scripts have. Nothing here relies on its resistance to collisions.
const link = (text: string): string => hash('sha1', text, 'hex').slice(0, ATTEMPT_DIGITS)

const processSalt = randomText(16)
let unnamedAttempts = 0

/**
 * What the store keeps of an attempt. What a DPoP proof says wins, since a header can be altered.
 * A request that names no attempt gets one of its own, so that a Redis client that repeats a command
 * after a failover does not look like a thief.
 */
export function attemptDigest(attempt: Attempt | undefined, proof: Proof | undefined): string {
  return link(proof?.attempt ?? attempt?.id ?? proof?.jti ?? `${processSalt}${unnamedAttempts++}`)
}

/**
 * Is `presented` the attempt that spent the token `distance` places before the last spent one?
 * Only a client that chains its attempts, each the hash of the next, can show that beyond distance 0.
 * So a copy of a request that the network delivers late is known for what it is, in constant memory.
 */
export function isResend(last: string, distance: number, presented: string): boolean {
  if (distance >= ATTEMPT_CHAIN_LENGTH) return false
  let expected = last
  for (let step = 0; step < distance; step++) expected = link(expected)
  return expected === presented
}
