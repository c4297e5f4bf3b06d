import {
  ATTEMPT_HEADER,
  FOLLOW_PARAMETER,
  INVALID_PROOF,
  REDIRECT_HEADER,
  TOKEN_HEADER,
  USE_NONCE,
} from '../../protocol'
import type { Session } from '../session/session'
import { randomText } from '../support/crypto'
import { ignore } from '../support/waiting'
import { type Call, send } from './call'
import { type Challenge, challengeOf } from './challenge'
import type { Lane } from './lanes'
import { retarget } from './redirects'

/** What came of spending one token. It has a `reason` when the guard refused it, and not when a handler answered 401. @internal */
export interface Exchange extends Challenge {
  /** As it reached the guard, which differs from what was sent if the browser followed a redirect. */
  arrived: Call
  answer: Response
  /** The lane's next token, unless it can carry no more calls. */
  successor?: string
  /** The status of a redirect that the guard left to us. */
  redirectStatus?: number
  /** A 401 with none of our headers. It may be the guard's, rewritten by a proxy. */
  isUnexplained?: boolean
}

const MAX_PROOFS = 4
const JWT = /^[\w-]+\.[\w-]+\.[\w-]+$/

/** Frees the connection of a response that nobody will read. */
export const discard = (response: Response): void => void response.body?.cancel().catch(ignore)

export async function exchange(session: Session, call: Call, lane: Lane): Promise<Exchange> {
  const { accessToken, generation } = lane
  const { signer, tokens } = generation.owner
  // The page may be closing, so a keepalive call cannot wait while a new lane hashes its chain.
  // It then uses a chain of one, which ends the lane.
  const attempts = await (call.request.keepalive
    ? Promise.race([lane.attempts, Promise.resolve([randomText()])])
    : lane.attempts)
  const attempt = attempts.pop() ?? ''
  const attemptHeader = attempt + (call.request.redirect === 'follow' ? FOLLOW_PARAMETER : '')
  let arrived = call

  for (let proofs = 1; ; proofs++) {
    const request = arrived.request.clone()
    request.headers.set('Authorization', `${tokens.token_type} ${accessToken}`)
    request.headers.set(ATTEMPT_HEADER, attemptHeader)
    // The check comes last of all, since the tab may have been frozen at any step before it (P10).
    const sendUnlessLoggedOut = (): Promise<Response> => {
      session.throwIfClosed()
      return send({ ...arrived, request })
    }
    const response = await signer(request, sendUnlessLoggedOut, attempt, accessToken)
    const { redirected, url } = response

    // Without our echo, the headers are a cache's or a proxy's and say nothing about this token.
    if (response.headers.get(ATTEMPT_HEADER) !== attemptHeader)
      return { arrived, answer: response, isUnexplained: response.status === 401 }
    const successor = response.headers.get(TOKEN_HEADER) ?? ''
    if (JWT.test(successor))
      return {
        arrived,
        answer: response,
        successor: attempts.length ? successor : undefined,
        redirectStatus: Number(response.headers.get(REDIRECT_HEADER)),
      }

    const challenge = await challengeOf(response)
    const { error, method } = challenge
    // A refused proof spends nothing. Keeping the token and the attempt makes the retry safe
    // even if another copy of this request did get in. But whatever redirected it must not run again.
    let needsNewProof = !redirected && error === USE_NONCE
    if (redirected && method) {
      arrived = await retarget(arrived, url, method)
      needsNewProof = session.isApi(url) && (error === USE_NONCE || error === INVALID_PROOF)
    }
    if (!needsNewProof || proofs === MAX_PROOFS) return { ...challenge, arrived, answer: response }
    discard(response)
  }
}
