// The trip to the authorization server and back.
import {
  ACCESS_TOKEN_TYPE,
  AUTHORIZE_PATH,
  CLIENT_ID_GLOBAL,
  CLIENT_ID_META,
  endpointUrl,
  TOKEN_EXCHANGE_GRANT,
} from '../../protocol'
import { randomText, sha256 } from '../support/crypto'
import { ClientError } from '../errors'
import type { Settings } from '../options'
import type { LoginRequest, PendingLogin, TabMemory } from '../memory/tab-memory'
import { timeout } from '../support/waiting'

function pageId(): string | undefined {
  const meta = document.querySelector<HTMLMetaElement>(`meta[name="${CLIENT_ID_META}"]`)
  return meta?.content ?? (globalThis as { [CLIENT_ID_GLOBAL]?: string })[CLIENT_ID_GLOBAL]
}

async function freshId({ clientIdUrl }: Settings): Promise<string> {
  try {
    const response = await fetch(clientIdUrl, { cache: 'no-store', signal: timeout() })
    const { client_id, error } = (await response.json()) as { client_id?: string; error?: string }
    if (client_id) return client_id
    throw new ClientError('unavailable', error)
  } catch (error) {
    throw error instanceof ClientError ? error : new ClientError('unavailable', undefined, error)
  }
}

/** Starts the navigation. */
export async function leaveForLogin(
  settings: Settings,
  memory: TabMemory,
  request: LoginRequest,
): Promise<void> {
  const ownId = request.isRetry ? undefined : pageId()
  const clientId = ownId && ownId !== memory.read().spentId ? ownId : await freshId(settings)
  const [state, verifier] = [randomText(), randomText()]
  const query = new URLSearchParams({
    client_id: clientId,
    redirect_uri: settings.redirectUri,
    state,
    ...(settings.scope && { scope: settings.scope }),
    ...(request.isSilent && { prompt: 'none' }),
    ...(request.grant === 'implicit'
      ? { response_type: 'token' }
      : { response_type: 'code', code_challenge: await sha256(verifier), code_challenge_method: 'S256' }),
  })

  memory.update({
    pending: { ...request, clientId, state, verifier },
    spentId: ownId ?? memory.read().spentId,
  })
  const url = `${endpointUrl(settings.issuer, AUTHORIZE_PATH)}?${query.toString()}`
  if (request.isSilent || request.isRetry) location.replace(url)
  else location.assign(url)
}

function showUrl(url: string): void {
  history.replaceState(history.state, '', url)
  // Routers listen for this.
  dispatchEvent(new PopStateEvent('popstate', { state: history.state as unknown }))
}

/** A host may have added a slash, as it does to the path that an app is mounted at. */
const isAt = (uri: string): boolean =>
  ['', '/'].some((slash) => location.pathname === new URL(uri).pathname + slash)

export interface Callback {
  pending: PendingLogin
  error: string | null
  /** The form that trades the answer for tokens. */
  grant: Record<string, string>
}

/** If this page is the authorization server's answer, checks it and clears it from the address bar. */
export function takeCallback({ issuer, redirectUri }: Settings, memory: TabMemory): Callback | undefined {
  const answer = [location.search, location.hash]
    .map((part) => new URLSearchParams(part.slice(1)))
    .find((each) => each.has('state') && ['code', 'access_token', 'error'].some((name) => each.has(name)))
  if (!answer || !isAt(redirectUri)) return undefined

  const { pending } = memory.read()
  if (pending?.state !== answer.get('state')) {
    showUrl(redirectUri)
    throw new ClientError('login_failed', 'state_mismatch')
  }
  memory.update({ pending: undefined })
  showUrl(pending.returnTo)
  if (answer.get('iss') !== issuer) throw new ClientError('login_failed', 'issuer_mismatch')

  const grant: Record<string, string> =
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
  return { pending, error: answer.get('error'), grant }
}
