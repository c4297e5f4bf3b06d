import {
  ATTEMPT_HEADER,
  type EndCause,
  FOLLOW_PARAMETER,
  INVALID_PROOF,
  REDIRECT_HEADER,
  type RefusalReason,
  TOKEN_HEADER,
  type TokenType,
  USE_NONCE,
} from '../../protocol'
import type { Transport } from '../tokens/dpop'
import type { Family, Lane } from '../tokens/family'
import { retarget } from './redirects'

export interface Session {
  family: Family
  transport: Transport
  tokenType: TokenType
  isApi(url: string): boolean
}

/** What came of spending one token. */
export interface Exchange {
  /** As it reached the guard, which differs from what was sent if the browser followed a redirect. */
  request: Request
  response: Response
  successor?: string
  /** The status of a redirect that the guard left to us. */
  redirect?: number
  /** Set when the guard refused the token, and not when a handler answered 401. */
  reason?: RefusalReason
  cause?: EndCause
}

const MAX_PROOFS = 4
const JWT = /^[\w-]+\.[\w-]+\.[\w-]+$/

/** Frees the connection of a response that nobody will read. */
export const discard = (response: Response): void => void response.body?.cancel().catch(() => undefined)

export async function exchange(session: Session, request: Request, lane: Lane): Promise<Exchange> {
  const attempt = lane.attempts.pop() ?? ''
  const attemptHeader = attempt + (request.redirect === 'follow' ? FOLLOW_PARAMETER : '')

  for (let proofs = 1; ; proofs++) {
    const copy = request.clone()
    copy.headers.set('Authorization', `${session.tokenType} ${lane.token}`)
    copy.headers.set(ATTEMPT_HEADER, attemptHeader)
    const response = await session.transport(copy, attempt, lane.token)

    // Without our echo, the headers are a cache's or a proxy's and say nothing about this token.
    const header = (name: string): string =>
      (response.headers.get(ATTEMPT_HEADER) === attemptHeader && response.headers.get(name)) || ''
    const successor = header(TOKEN_HEADER)
    if (JWT.test(successor))
      return { request, response, successor, redirect: Number(header(REDIRECT_HEADER)) }

    const challenge = (name: string): string | undefined =>
      new RegExp(` ${name}="(.*?)"`).exec(header('WWW-Authenticate'))?.[1]
    const error = challenge('error')
    const method = challenge('method')
    const wasMoved = response.redirected && method
    if (wasMoved) request = await retarget(request, response.url, method)

    // A refused proof spends nothing. Keeping the token and the attempt makes the retry safe
    // even if another copy of this request did get in.
    const needsNewProof = error === USE_NONCE || (wasMoved && error === INVALID_PROOF)
    if (needsNewProof && proofs < MAX_PROOFS && session.isApi(request.url)) discard(response)
    else
      return {
        request,
        response,
        reason: challenge('reason') as RefusalReason,
        cause: challenge('cause') as EndCause,
      }
  }
}
