// What a login sends to the authorization server, by redirect or in place.
import { CLIENT_ID_GLOBAL, CLIENT_ID_META } from '../../protocol'
import { unavailable } from '../errors'
import type { LoginRequest, PendingLogin, TabMemory } from '../memory/tab-memory'
import type { Settings } from '../options'
import { askPaced } from '../session/own-requests'
import { randomText, sha256 } from '../support/crypto'

/** Each id that is fetched counts against the address's limit, so one is used again until `spendId` is called (P12). */
export type BeginLogin = (
  request: LoginRequest,
  scope: string,
) => Promise<[PendingLogin, parameters: object, spendId: () => void]>

function pageId(): string | undefined {
  const meta = document.querySelector<HTMLMetaElement>(`meta[name="${CLIENT_ID_META}"]`)
  return meta?.content ?? (globalThis as { [CLIENT_ID_GLOBAL]?: string })[CLIENT_ID_GLOBAL]
}

async function fetchId(url: string): Promise<string> {
  const { status, fields } = await askPaced(url, { cache: 'no-store' })
  if (fields.client_id) return fields.client_id
  // A static host answers with the app's page, or with a refusal of its own.
  const isMissing = status && status !== 429 && status < 500
  throw unavailable(url, fields.error ?? (isMissing ? 'check clientIdUrl' : undefined))
}

export function loginBeginner(settings: Settings, tab: TabMemory): BeginLogin {
  let fetched: string | undefined

  return async (request, scope) => {
    const own = pageId()
    const usesOwn = own && own !== tab.read().spentId && !request.isRetry
    const clientId = usesOwn ? own : (fetched ??= await fetchId(settings.clientIdUrl))
    const state = randomText()
    const verifier = randomText()
    const parameters = {
      client_id: clientId,
      redirect_uri: settings.redirectUri,
      state,
      scope,
      prompt: request.isSilent ? 'none' : request.prompt,
      login_hint: request.loginHint,
      max_age: request.maxAge,
      ...(request.grant === 'implicit'
        ? { response_type: 'token' }
        : { response_type: 'code', code_challenge: await sha256(verifier), code_challenge_method: 'S256' }),
    }

    function spendId(): void {
      if (usesOwn) tab.update({ spentId: clientId })
      if (clientId === fetched) fetched = undefined
    }
    return [
      { ...request, scopes: { [settings.scope]: scope }, clientId, state, verifier },
      parameters,
      spendId,
    ]
  }
}
