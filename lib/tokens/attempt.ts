import { link } from '../common/attempt-chain'
import { randomText } from '../common/crypto'
import { badRequest } from '../http/refusal'
import { ATTEMPT_HEADER, FOLLOW_PARAMETER } from '../protocol'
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
