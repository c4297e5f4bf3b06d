import { ATTEMPT_DIGITS } from '../../protocol'

export const utf8 = (text: string): Uint8Array<ArrayBuffer> => new TextEncoder().encode(text)

export const base64url = (bytes: ArrayBuffer | Uint8Array): string =>
  btoa(String.fromCharCode(...new Uint8Array(bytes)))
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replaceAll('=', '')

export const randomText = (): string => base64url(crypto.getRandomValues(new Uint8Array(32)))

export const sha256 = async (text: string): Promise<string> =>
  base64url(await crypto.subtle.digest('SHA-256', utf8(text)))

/**
 * Attempt ids, to be used from the last to the first. Each is the hash of the one used after it, so nobody
 * can foresee the next, yet a server that holds the latest can recognize a late copy of an earlier request.
 */
export async function attemptChain(length: number): Promise<string[]> {
  const chain: string[] = []
  for (let link = randomText(); chain.length < length; chain.push(link)) {
    const digest = new Uint8Array(await crypto.subtle.digest('SHA-1', utf8(link)), 0, ATTEMPT_DIGITS / 2)
    link = Array.from(digest, (byte) => byte.toString(16).padStart(2, '0')).join('')
  }
  return chain
}
