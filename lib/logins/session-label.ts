// A session's id is a credential, so only its hash is ever stored, listed or logged.
import { type Check, fail } from '../common/checks'
import { sha256 } from '../common/crypto'

/** A number stands for its decimal string. */
export type SessionId = string | number | bigint

// Room for a whole cookie.
const MAX_ID_LENGTH = 4096

// The prefix tells a label from an id, so that either can be given where a session is named.
const LABEL = /^sha256-[\w-]{43}$/

/** Takes a session's id or its label, and gives the label. Applications compute it too, so it must never change. */
export const sessionLabel: Check<string> = (value, name) => {
  const id = Number.isSafeInteger(value) || typeof value === 'bigint' ? String(value) : value
  if (typeof id !== 'string' || id === '' || id.length > MAX_ID_LENGTH)
    fail(name, `must be a session's id: a string of 1 to ${MAX_ID_LENGTH} characters, or a safe integer`)
  return LABEL.test(id) ? id : `sha256-${sha256(id)}`
}
