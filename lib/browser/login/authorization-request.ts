// What a login sends to the authorization server, by redirect or in place.
import { ACCESS_TOKEN_TYPE, CLIENT_ID_GLOBAL, CLIENT_ID_META, TOKEN_EXCHANGE_GRANT } from '../../protocol'
import { unavailable } from '../errors'
import type { LoginRequest, PendingLogin, TabMemory } from '../memory/tab-memory'
import type { Settings } from '../options'
import { randomText, sha256 } from '../support/crypto'
import { formOf } from '../support/post-form'
import { timeout } from '../support/waiting'

/** The authorization server's answer to a login. */
export interface Authorization {
  pending: PendingLogin
  answer: URLSearchParams
}

function pageId(): string | undefined {
  const meta = document.querySelector<HTMLMetaElement>(`meta[name="${CLIENT_ID_META}"]`)
  return meta?.content ?? (globalThis as { [CLIENT_ID_GLOBAL]?: string })[CLIENT_ID_GLOBAL]
}

async function freshId({ clientIdUrl }: Settings): Promise<string> {
  const { client_id, error } = await fetch(clientIdUrl, { cache: 'no-store', signal: timeout() })
    .then(async (response) => ({ ...((await response.json()) as Partial<Record<string, string>>) }))
    .catch((cause: unknown) => {
      throw unavailable(clientIdUrl, undefined, cause)
    })
  if (!client_id) throw unavailable(clientIdUrl, error)
  return client_id
}

/** Notes that the page's own id has been used, if it is this one. */
export function noteSpent(memory: TabMemory, { clientId }: PendingLogin): void {
  if (clientId === pageId()) memory.update({ spentId: clientId })
}

export async function beginLogin(
  settings: Settings,
  memory: TabMemory,
  request: LoginRequest,
): Promise<[PendingLogin, URLSearchParams]> {
  const ownId = request.isRetry ? undefined : pageId()
  const clientId = ownId && ownId !== memory.read().spentId ? ownId : await freshId(settings)
  const [state, verifier] = [randomText(), randomText()]
  const parameters = formOf({
    client_id: clientId,
    redirect_uri: settings.redirectUri,
    state,
    scope: settings.scope,
    prompt: request.isSilent ? 'none' : request.prompt,
    login_hint: request.loginHint,
    max_age: request.maxAge,
    ...(request.grant === 'implicit'
      ? { response_type: 'token' }
      : { response_type: 'code', code_challenge: await sha256(verifier), code_challenge_method: 'S256' }),
  })
  return [{ ...request, clientId, state, verifier }, parameters]
}

/** The form that trades the answer for tokens. */
export const grantOf = (
  { redirectUri }: Settings,
  { pending, answer }: Authorization,
): Record<string, string> =>
  pending.grant === 'implicit'
    ? {
        grant_type: TOKEN_EXCHANGE_GRANT,
        subject_token: answer.get('access_token') ?? '',
        subject_token_type: ACCESS_TOKEN_TYPE,
      }
    : {
        grant_type: 'authorization_code',
        code: answer.get('code') ?? '',
        code_verifier: pending.verifier,
        redirect_uri: redirectUri,
      }
