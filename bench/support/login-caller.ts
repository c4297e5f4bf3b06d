import { createHash, randomBytes } from 'node:crypto'
import { Agent, type IncomingMessage, request } from 'node:http'
import { text } from 'node:stream/consumers'
import { onCleanup } from '../../harness/cleanup'
import { REDIRECT_URI } from './names'

/** One user's browser, on one connection. Each function throws unless it ends with new tokens. */
export interface LoginCaller {
  logIn(): Promise<void>
  refresh(): Promise<void>
}

const SILENCE_MS = 30_000
const MAX_REDIRECTS = 3

export function loginCaller(issuer: string, user: string, needsOneTimeId: boolean): LoginCaller {
  const agent = new Agent({ keepAlive: true, maxSockets: 1, timeout: SILENCE_MS })
  onCleanup(() => agent.destroy())
  const cookies = new Map<string, string>()
  let [clientId, refreshToken] = ['shop', '']

  async function send(url: string, form?: URLSearchParams): Promise<{ location: string; body: string }> {
    const headers = form
      ? { 'Content-Type': 'application/x-www-form-urlencoded' }
      : { Cookie: [...cookies.values()].join('; '), 'X-User': user }
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const sent = request(new URL(url, issuer), { agent, headers, method: form ? 'POST' : 'GET' }, resolve)
      sent.on('error', reject).on('timeout', () => sent.destroy(new Error('The server fell silent')))
      sent.end(form?.toString())
    })
    for (const line of response.headers['set-cookie'] ?? []) {
      const [pair = '', name = '', value] = /^([^=]*)=([^;]*)/.exec(line) ?? []
      if (value) cookies.set(name, pair)
      else cookies.delete(name)
    }
    const body = await text(response)
    if ((response.statusCode ?? 500) >= 400) throw new Error(`${String(response.statusCode)}: ${body}`)
    return { location: response.headers.location ?? '', body }
  }

  const fieldsOf = async (url: string, form?: URLSearchParams): Promise<Partial<Record<string, string>>> =>
    JSON.parse((await send(url, form)).body) as Record<string, string>

  async function getTokens(grant: Record<string, string>): Promise<void> {
    const answer = await fieldsOf('/token', new URLSearchParams({ ...grant, client_id: clientId }))
    if (
      answer.access_token?.split('.').length !== 3 ||
      !answer.refresh_token ||
      answer.refresh_token === refreshToken
    )
      throw new Error('Expected a JWT and a new refresh token')
    refreshToken = answer.refresh_token
  }

  return {
    async logIn() {
      if (needsOneTimeId) clientId = (await fieldsOf('/client-id.json')).client_id ?? ''
      const verifier = randomBytes(32).toString('base64url')
      const query = new URLSearchParams({
        client_id: clientId,
        response_type: 'code',
        redirect_uri: REDIRECT_URI,
        scope: 'orders',
        code_challenge: createHash('sha256').update(verifier).digest('base64url'),
        code_challenge_method: 'S256',
      })
      // Only the first login, which makes the session, is redirected more than once.
      let url = `/authorize?${query.toString()}`
      for (let hops = 0; hops < MAX_REDIRECTS && !url.startsWith(REDIRECT_URI); hops++)
        url = (await send(url)).location
      const code = new URL(url, issuer).searchParams.get('code') ?? ''
      await getTokens({
        grant_type: 'authorization_code',
        code,
        code_verifier: verifier,
        redirect_uri: REDIRECT_URI,
      })
    },
    refresh: () => getTokens({ grant_type: 'refresh_token', refresh_token: refreshToken }),
  }
}
