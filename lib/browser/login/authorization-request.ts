// What a login sends to the authorization server, by redirect or in place.
import { ACCESS_TOKEN_TYPE, CLIENT_ID_GLOBAL, CLIENT_ID_META, TOKEN_EXCHANGE_GRANT } from '../../protocol'
import { unavailable } from '../errors'
import type { LoginRequest, PendingLogin, TabMemory } from '../memory/tab-memory'
import type { Settings } from '../options'
import { randomText, sha256 } from '../support/crypto'
import { fetchJson } from '../support/requests'

/** A login, and the authorization server's answer to it. */
export type Authorization = [pending: PendingLogin, answer: Partial<Record<string, string>>]

function pageId(): string | undefined {
  const meta = document.querySelector<HTMLMetaElement>(`meta[name="${CLIENT_ID_META}"]`)
  return meta?.content ?? (globalThis as { [CLIENT_ID_GLOBAL]?: string })[CLIENT_ID_GLOBAL]
}

async function freshId({ clientIdUrl }: Settings): Promise<string> {
  const [, { client_id, error }] = await fetchJson(clientIdUrl, { cache: 'no-store' })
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
): Promise<[PendingLogin, parameters: object]> {
  const ownId = request.isRetry ? undefined : pageId()
  const clientId = ownId && ownId !== memory.read().spentId ? ownId : await freshId(settings)
  const [state, verifier] = [randomText(), randomText()]
  const parameters = {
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
  }
  return [{ ...request, clientId, state, verifier }, parameters]
}

/** The form that trades the answer for tokens. */
export const grantOf = ({ redirectUri }: Settings, [pending, answer]: Authorization): object =>
  pending.grant === 'implicit'
    ? {
        grant_type: TOKEN_EXCHANGE_GRANT,
        subject_token: answer.access_token,
        subject_token_type: ACCESS_TOKEN_TYPE,
      }
    : {
        grant_type: 'authorization_code',
        code: answer.code,
        code_verifier: pending.verifier,
        redirect_uri: redirectUri,
      }
