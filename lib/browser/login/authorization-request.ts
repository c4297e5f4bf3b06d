// What a login sends to the authorization server, by redirect or in place.
import { CLIENT_ID_GLOBAL, CLIENT_ID_META } from '../../protocol'
import { unavailable } from '../errors'
import type { LoginRequest, PendingLogin, TabMemory } from '../memory/tab-memory'
import type { Settings } from '../options'
import { paced, request } from '../session/own-requests'
import { randomText, sha256 } from '../support/crypto'

/** Each id that is fetched counts against the address's limit, so one is kept until it has been spent (P12). */
export interface OneTimeIds {
  take(skipsPageId?: boolean): Promise<string>
  spend(clientId: string): void
}

function pageId(): string | undefined {
  const meta = document.querySelector<HTMLMetaElement>(`meta[name="${CLIENT_ID_META}"]`)
  return meta?.content ?? (globalThis as { [CLIENT_ID_GLOBAL]?: string })[CLIENT_ID_GLOBAL]
}

async function fetchId({ clientIdUrl }: Settings): Promise<string> {
  const { status, json } = await paced(clientIdUrl, () => request(clientIdUrl, { cache: 'no-store' }))
  if (json.client_id) return json.client_id
  // A static host answers with the app's page, or with a refusal of its own.
  const isMissing = status && status !== 429 && status < 500
  throw unavailable(clientIdUrl, json.error ?? (isMissing ? 'check clientIdUrl' : undefined))
}

export function oneTimeIds(settings: Settings, tab: TabMemory): OneTimeIds {
  let fetched: string | undefined
  return {
    async take(skipsPageId) {
      const own = pageId()
      if (own && own !== tab.read().spentId && !skipsPageId) return own
      return (fetched ??= await fetchId(settings))
    },
    spend(clientId) {
      if (clientId === fetched) fetched = undefined
      if (clientId === pageId()) tab.update({ spentId: clientId })
    },
  }
}

export async function beginLogin(
  settings: Settings,
  ids: OneTimeIds,
  login: LoginRequest,
  scope: string,
): Promise<[PendingLogin, parameters: object]> {
  const clientId = await ids.take(login.isRetry)
  const [state, verifier] = [randomText(), randomText()]
  const parameters = {
    client_id: clientId,
    redirect_uri: settings.redirectUri,
    state,
    scope,
    prompt: login.isSilent ? 'none' : login.prompt,
    login_hint: login.loginHint,
    max_age: login.maxAge,
    ...(login.grant === 'implicit'
      ? { response_type: 'token' }
      : { response_type: 'code', code_challenge: await sha256(verifier), code_challenge_method: 'S256' }),
  }
  return [{ ...login, scopes: { [settings.scope]: scope }, clientId, state, verifier }, parameters]
}
