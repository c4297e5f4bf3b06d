import { ATTEMPT_HEADER, type EndCause, endpointUrl, TOKEN_PATH, type TokenResponse } from '../../protocol'
import { attemptChain } from '../support/crypto'
import type { Signer } from './dpop'
import { unavailable } from '../errors'
import type { Settings } from '../options'
import { sendOwn } from '../support/network'
import { formOf } from '../support/requests'
import { backOff, sleep, timeout } from '../support/waiting'
import { paced } from './own-requests'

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
  let refusal: GrantRefusal | undefined

  function send(grant: object, attempt: string): Promise<Response> {
    const request = new Request(url, {
      method: 'POST',
      headers: { [ATTEMPT_HEADER]: attempt },
      body: formOf({ lanes: settings.lanes, ...grant, client_id: clientId, handle: 1 }),
      signal: timeout(),
    })
    return signer(request, () => sendOwn(request), attempt)
  }

  return async (grant) => {
    // A login that has ended stays ended, so there is no need to ask again.
    if (refusal) return refusal
    if (attempts.length === 0) attempts = await attemptChain(CHAIN_LENGTH)
    // The attempt changes only with the grant, so that the server knows a retry from a replay.
    const attempt = attempts.at(-1) ?? ''

    for (let tries = 0; ;) {
      const { status, json, msToWait } = await paced(url, () => send(grant, attempt))
      if (json.refresh_token) {
        attempts.pop()
        return json as unknown as Tokens
      }
      if (json.error === 'invalid_grant') return (refusal = json as unknown as GrantRefusal)
      if (status === 429) await sleep(Math.max(msToWait(), 1000))
      else if (++tries < MAX_TRIES) await backOff((tries - 1) ** 2)
      else throw unavailable(url, json.error, json)
    }
  }
}
