import { createHmac, createSecretKey, hash, hkdfSync, type KeyObject, randomBytes } from 'node:crypto'

/** 32 bytes or more. In a list, the first signs and all verify. */
export type Secret = string | Uint8Array | readonly (string | Uint8Array)[]

/** The first signs; all verify. */
export type Keys = readonly [KeyObject, ...KeyObject[]]

type Purpose =
  | 'client id'
  | 'address tag'
  | 'access token'
  | 'grant'
  | 'grant iv'
  | 'dpop nonce'
  | 'ticket'
  | 'end session'
  | 'known browser'

export function deriveKey(secret: Buffer, purpose: Purpose): KeyObject {
  return createSecretKey(Buffer.from(hkdfSync('sha256', secret, '', `express-spa-guard v1 ${purpose}`, 32)))
}

export type Secrets = readonly [Buffer, ...Buffer[]]

/** Maps a list of secrets, keeping the knowledge that it has a first. */
export function perSecret<T>([first, ...older]: Secrets, make: (secret: Buffer) => T): readonly [T, ...T[]] {
  return [make(first), ...older.map(make)]
}

export const deriveKeys = (secrets: Secrets, purpose: Purpose): Keys =>
  perSecret(secrets, (secret) => deriveKey(secret, purpose))

export const hmac = (key: KeyObject, data: string | Buffer): Buffer =>
  createHmac('sha256', key).update(data).digest()

export const sha256 = (text: string): string => hash('sha256', text, 'base64url')

/** A 132-bit stand-in for text of any length and alphabet, safe in a store key. */
export const fingerprint = (text: string): string => sha256(text).slice(0, 22)

export const randomText = (bytes: number): string => randomBytes(bytes).toString('base64url')

/** Node skips what it cannot decode, which would give one credential many spellings. */
export function decodeBase64url(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64url')
  return bytes.toString('base64url') === text ? bytes : undefined
}
