import { ATTEMPT_HEADER, type EndCause, endpointUrl, TOKEN_PATH, type TokenResponse } from '../../protocol'
import { attemptChain } from '../support/crypto'
import type { Transport } from './dpop'
import { ClientError } from '../errors'
import type { Settings } from '../options'
import { backOff, sleep, timeout } from '../support/waiting'

export interface GrantRefusal {
  error: string
  reason?: string
  cause?: EndCause
}

/** Throws `unavailable` if there is no verdict. Asking again for the same grant is then safe. */
export type RequestTokens = (grant: Record<string, string>) => Promise<TokenResponse | GrantRefusal>

const MAX_TRIES = 5
// A late copy of a chain's last request looks like theft, so one chain should outlast a login.
const CHAIN_LENGTH = 1024

/** The token endpoint as one login sees it. */
export function tokenEndpoint(settings: Settings, clientId: string, transport: Transport): RequestTokens {
  let attempts: string[] = []

  return async (grant) => {
    if (attempts.length === 0) attempts = await attemptChain(CHAIN_LENGTH)
    // The attempt changes only with the grant, so that the server knows a retry from a replay.
    const attempt = attempts.at(-1) ?? ''
    let failure: unknown

    for (let tries = 0; tries < MAX_TRIES;) {
      try {
        const request = new Request(endpointUrl(settings.issuer, TOKEN_PATH), {
          method: 'POST',
          headers: { [ATTEMPT_HEADER]: attempt },
          body: new URLSearchParams({ ...grant, client_id: clientId, lanes: String(settings.lanes) }),
          signal: timeout(),
        })
        const response = await transport(request, attempt)
        if (response.status === 429) {
          await sleep(Math.min(Number(response.headers.get('Retry-After')) || 1, 60) * 1000)
          continue
        }
        const answer = (await response.json()) as TokenResponse | GrantRefusal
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
    throw new ClientError('unavailable', (failure as Partial<GrantRefusal> | undefined)?.error, failure)
  }
}
