import type { Request, Response } from 'express'
import type * as Jose from 'jose' with { 'resolution-mode': 'import' }
import { LRUCache } from 'lru-cache'
import { isRecord } from '../common/checks'
import { type Secrets, sha256 } from '../common/crypto'
import { MINUTE, SECOND } from '../common/time'
import {
  ATTEMPT_CLAIM,
  DPOP_HEADER,
  DPOP_NONCE_HEADER,
  DPOP_PROOF_TYPE,
  INVALID_PROOF,
  USE_NONCE,
} from '../protocol'
import { nonces } from './dpop-nonce'

export const DPOP_ALGORITHMS = ['ES256', 'ES384', 'PS256', 'RS256', 'Ed25519', 'EdDSA']

/** A proof is good from this long before its time until this long after. */
export const PROOF_LEEWAY_MS = MINUTE

const MAX_PROOF_LENGTH = 4096
const MAX_JTI_LENGTH = 256
const DOT_SEGMENT = /\/(\.|%2e){1,2}(\/|$)|\\/i

export class ProofRefused extends Error {
  constructor(
    description: string,
    readonly code: typeof INVALID_PROOF | typeof USE_NONCE = INVALID_PROOF,
  ) {
    super(description)
  }
}

export interface Proof {
  /** The thumbprint of its key (RFC 7638). */
  jkt: string
  jti: string
  attempt?: string
}

interface Expected {
  url: string
  accessToken?: string
  jkt?: string
}

/** Checks the request's proof as RFC 9449 section 4.3 asks, or throws ProofRefused. */
export type CheckProof = (req: Request, res: Response, expected: Expected) => Promise<Proof>

interface ProofKey {
  key: Jose.CryptoKey
  jkt: string
}

// jose is an ES module. Loading it at the first proof spares Bearer-only apps whose test runner cannot.
let loadingJose: Promise<typeof Jose> | undefined

export const hasProof = (req: Request): boolean => req.get(DPOP_HEADER) !== undefined

/** Without query or fragment, and with escapes normalized as RFC 3986 section 6.2.2 has it. */
function comparable(url: unknown): string | undefined {
  if (typeof url !== 'string' || !URL.canParse(url)) return undefined
  const { origin, pathname } = new URL(url)
  const normalize = (escape: string): string => {
    const character = String.fromCharCode(parseInt(escape.slice(1), 16))
    return /[\w.~-]/.test(character) ? character : escape.toUpperCase()
  }
  return origin + pathname.replace(/%[\da-f]{2}/gi, normalize)
}

function checkTarget({ htm, htu, ath }: Record<string, unknown>, method: string, expected: Expected): void {
  // Express routes /files/../orders to /files, so a proof for /orders must not pass there.
  const routedUrl = DOT_SEGMENT.test(expected.url) ? undefined : comparable(expected.url)
  const isSameUrl = routedUrl !== undefined && comparable(htu) === routedUrl
  if (htm !== method || !isSameUrl) throw new ProofRefused('The proof is for another method or URL.')
  if (expected.accessToken !== undefined && ath !== sha256(expected.accessToken)) {
    throw new ProofRefused('The proof is for another access token.')
  }
}

export function proofChecker(secrets: Secrets): CheckProof {
  const serverNonces = nonces(secrets)
  // By encoded header, which is the same in all of a page's proofs. Importing a key costs more than using it.
  const keys = new LRUCache<string, ProofKey>({ max: 5000 })

  async function verifySignature(proof: string): Promise<{ claims: Record<string, unknown>; jkt: string }> {
    const jose = await (loadingJose ??= import('jose'))
    const encodedHeader = sha256(proof.slice(0, proof.indexOf('.')))
    try {
      let signer = keys.get(encodedHeader)
      if (!signer) {
        const header = jose.decodeProtectedHeader(proof)
        if (header.typ !== DPOP_PROOF_TYPE || !header.jwk) throw new TypeError('Not a DPoP proof')
        signer = { key: await jose.EmbeddedJWK(header), jkt: await jose.calculateJwkThumbprint(header.jwk) }
        keys.set(encodedHeader, signer)
      }
      const { payload } = await jose.compactVerify(proof, signer.key, { algorithms: DPOP_ALGORITHMS })
      const claims: unknown = JSON.parse(Buffer.from(payload).toString())
      if (isRecord(claims)) return { claims, jkt: signer.jkt }
    } catch {
      // Refused below. jose's messages can quote the proof.
    }
    throw new ProofRefused(
      'The proof is not a dpop+jwt signed by its own public key with a supported algorithm.',
    )
  }

  /** The device's clock serves when it agrees with ours. Otherwise our nonce stands in for it. */
  function checkFreshness(iat: number, nonce: unknown, res: Response): void {
    const madeAt = nonce === undefined ? iat * SECOND : serverNonces.issuedAt(nonce)
    const age = madeAt === undefined ? Infinity : Math.abs(Date.now() - madeAt)
    const needsNonce = age > (nonce === undefined ? PROOF_LEEWAY_MS : PROOF_LEEWAY_MS / 2)
    if (needsNonce) res.setHeader(DPOP_NONCE_HEADER, serverNonces.issue())
    if (age > PROOF_LEEWAY_MS) throw new ProofRefused('The proof needs the nonce given.', USE_NONCE)
  }

  return async (req, res, expected) => {
    const proof = req.get(DPOP_HEADER)
    if (!proof || proof.length > MAX_PROOF_LENGTH) {
      throw new ProofRefused(`One DPoP proof of up to ${MAX_PROOF_LENGTH} characters is required.`)
    }
    const { claims, jkt } = await verifySignature(proof)
    const { jti, iat, nonce, [ATTEMPT_CLAIM]: attempt } = claims
    if (typeof jti !== 'string' || !jti || jti.length > MAX_JTI_LENGTH || typeof iat !== 'number') {
      throw new ProofRefused('The proof needs a jti and an iat.')
    }
    if (expected.jkt !== undefined && jkt !== expected.jkt)
      throw new ProofRefused('The proof is by another key.')
    checkTarget(claims, req.method, expected)
    checkFreshness(iat, nonce, res)
    return { jkt, jti, attempt: typeof attempt === 'string' ? attempt : undefined }
  }
}
