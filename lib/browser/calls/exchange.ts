import {
  ATTEMPT_HEADER,
  FOLLOW_PARAMETER,
  INVALID_PROOF,
  REDIRECT_HEADER,
  TOKEN_HEADER,
  USE_NONCE,
} from '../../protocol'
import type { Session } from '../session/session'
import { type Call, send } from './call'
import { type Challenge, challengeOf } from './challenge'
import type { Lane } from './lanes'
import { retarget } from './redirects'

/** What came of spending one token. It has a `reason` when the guard refused it, and not when a handler answered 401. */
export interface Exchange extends Challenge {
  /** As it reached the guard, which differs from what was sent if the browser followed a redirect. */
  arrived: Call
  response: Response
  successor?: string
  /** The status of a redirect that the guard left to us. */
  redirect?: number
  /** A 401 with none of our headers. It may be the guard's, rewritten by a proxy. */
  isUnexplained?: boolean
}

const MAX_PROOFS = 4
const JWT = /^[\w-]+\.[\w-]+\.[\w-]+$/

/** Frees the connection of a response that nobody will read. */
export const discard = (response: Response): void => void response.body?.cancel().catch(() => undefined)

export async function exchange(session: Session, call: Call, lane: Lane): Promise<Exchange> {
  const attempt = lane.attempts.pop() ?? ''
  const attemptHeader = attempt + (call.request.redirect === 'follow' ? FOLLOW_PARAMETER : '')
  let arrived = call

  for (let proofs = 1; ; proofs++) {
    const request = arrived.request.clone()
    request.headers.set('Authorization', `${session.tokenType} ${lane.token}`)
    request.headers.set(ATTEMPT_HEADER, attemptHeader)
    // The check comes last of all, since the tab may have been frozen at any step before it (P10).
    const sendUnlessLoggedOut = (): Promise<Response> => {
      const ended = session.endIfLoggedOut()
      if (ended) throw ended
      return send({ ...arrived, request })
    }
    const response = await session.signer(request, sendUnlessLoggedOut, attempt, lane.token)
    const { headers, redirected, url } = response

    // Without our echo, the headers are a cache's or a proxy's and say nothing about this token.
    if (headers.get(ATTEMPT_HEADER) !== attemptHeader)
      return { arrived, response, isUnexplained: response.status === 401 }
    const successor = headers.get(TOKEN_HEADER) ?? ''
    if (JWT.test(successor))
      return { arrived, response, successor, redirect: Number(headers.get(REDIRECT_HEADER)) }

    const challenge = await challengeOf(response)
    const { error, method } = challenge
    const wasMoved = redirected && method
    if (wasMoved) arrived = await retarget(arrived, url, method)

    // A refused proof spends nothing. Keeping the token and the attempt makes the retry safe
    // even if another copy of this request did get in. But whatever redirected it must not run again.
    const needsNewProof = wasMoved
      ? error === USE_NONCE || error === INVALID_PROOF
      : !redirected && error === USE_NONCE
    if (!needsNewProof || proofs === MAX_PROOFS || (wasMoved && !session.settings.isApi(url)))
      return { ...challenge, arrived, response }
    discard(response)
  }
}
