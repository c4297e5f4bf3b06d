import { ATTEMPT_HEADER, type EndCause, endpointUrl, TOKEN_PATH, type TokenResponse } from '../../protocol'
import { attemptChain } from '../support/crypto'
import type { Signer } from './dpop'
import { unavailable } from '../errors'
import type { Settings } from '../options'
import { formOf } from '../support/requests'
import { backOff, sleep, timeout } from '../support/waiting'

export interface Tokens extends TokenResponse {
  /** Can end this login, and do nothing else. Version 0.1.0 of the server sends none. */
  revocation_handle?: string
}

export interface GrantRefusal {
  error: string
  reason?: string
  cause?: EndCause
}

/** Throws `unavailable` if there is no verdict. Asking again for the same grant is then safe. */
export type RequestTokens = (grant: object) => Promise<Tokens | GrantRefusal>

const MAX_TRIES = 5
// A late copy of a chain's last request looks like theft, so one chain should outlast a login.
const CHAIN_LENGTH = 1024

/** The token endpoint as one login sees it. */
export function tokenEndpoint(settings: Settings, clientId: string, signer: Signer): RequestTokens {
  const url = endpointUrl(settings.issuer, TOKEN_PATH)
  let attempts: string[] = []

  return async (grant) => {
    if (attempts.length === 0) attempts = await attemptChain(CHAIN_LENGTH)
    // The attempt changes only with the grant, so that the server knows a retry from a replay.
    const attempt = attempts.at(-1) ?? ''
    let failure: unknown

    for (let tries = 0; tries < MAX_TRIES;) {
      try {
        const request = new Request(url, {
          method: 'POST',
          headers: { [ATTEMPT_HEADER]: attempt },
          body: formOf({
            ...grant,
            client_id: clientId,
            lanes: settings.lanes,
            handle: 1,
          }),
          signal: timeout(),
        })
        const response = await signer(request, () => fetch(request), attempt)
        if (response.status === 429) {
          await sleep(Math.min(Number(response.headers.get('Retry-After')) || 1, 60) * 1000)
          continue
        }
        const answer = (await response.json()) as Tokens | GrantRefusal
        if ('refresh_token' in answer) {
          attempts.pop()
          return answer
        }
        if (answer.error === 'invalid_grant') return answer
        failure = answer
      } catch (error) {
        failure = error
      }
      if (++tries < MAX_TRIES) await backOff((tries - 1) ** 2)
    }
    throw unavailable(url, (failure as Partial<GrantRefusal> | undefined)?.error, failure)
  }
}
