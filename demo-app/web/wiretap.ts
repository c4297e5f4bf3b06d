// The client shows its tokens to nobody. To draw them, and to play the thief, the demo listens in on fetch.
import { api } from './page'

export interface Claims {
  sub: string
  gen: number
  lane: number
  pos: number
}

export const tapped = {
  /** The one-time id that began this login. */
  loginId: '',
  spentToken: '',
  liveToken: '',
}

export const untappedFetch = fetch.bind(globalThis)

function claimsOf(token: string): Claims {
  const [, payload = ''] = token.split('.')
  return JSON.parse(atob(payload.replaceAll('-', '+').replaceAll('_', '/'))) as Claims
}

export function tapFetch(listener: {
  onToken(claims: Claims): void
  onApiResponse(headers: Headers): void
}): void {
  globalThis.fetch = async (input, init) => {
    const request = new Request(input, init)
    const form = request.url.endsWith('/token') && new URLSearchParams(await request.clone().text())
    const response = await untappedFetch(request)

    if (form && response.ok) {
      tapped.loginId = form.get('client_id') ?? ''
      const answer = (await response.clone().json()) as { access_token: string; lane_tokens: string[] }
      for (const token of [answer.access_token, ...answer.lane_tokens]) listener.onToken(claimsOf(token))
    }
    const successor = response.headers.get('Rolling-Token')
    if (successor) {
      tapped.spentToken = request.headers.get('Authorization')?.split(' ')[1] ?? ''
      tapped.liveToken = successor
      listener.onToken(claimsOf(successor))
      if (request.url.startsWith(api)) listener.onApiResponse(response.headers)
    }
    return response
  }
}
