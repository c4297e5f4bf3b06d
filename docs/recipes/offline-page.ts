import type { Client } from 'express-spa-guard/browser'

type Save = (url: string, data: unknown) => void

/** Call it before `client.init()`. Its result saves data with a PUT, now or when the network is back. */
export function workOffline(client: Client, onRefused: (url: string, response: Response) => void): Save {
  const outboxOf = (userId: string): string => `outbox ${encodeURIComponent(userId)} `

  async function sendAll(): Promise<void> {
    await client.init()
    for (const key of Object.keys(localStorage)) {
      const body = localStorage.getItem(key)
      if (!body || !client.user || !key.startsWith(outboxOf(client.user.id))) continue
      const url = key.slice(outboxOf(client.user.id).length)
      const headers = { 'Content-Type': 'application/json' }
      const response = await client.fetch(url, { method: 'PUT', headers, body })
      if ([401, 408, 429].includes(response.status) || response.status >= 500) continue
      if (!response.ok) onRefused(url, response)
      // Unless it was saved again meanwhile.
      if (localStorage.getItem(key) === body) localStorage.removeItem(key)
    }
  }
  // One tab at a time. After a failure, the rest waits for the next try.
  const flush = (): void => void navigator.locks.request('outbox', sendAll).catch(() => undefined)
  addEventListener('online', flush)
  setInterval(flush, 30_000)

  // A page that starts offline has no `client.user`, so remember whose data this browser holds.
  let owner = localStorage.getItem('owner')
  client.subscribe(({ isSignedIn, reason }) => {
    if (!isSignedIn && !reason) return
    owner = client.user?.id ?? null
    if (owner !== localStorage.getItem('owner')) void caches.delete('api')
    localStorage.setItem('owner', owner ?? '')
    flush()
  })

  return (url, data) => {
    if (!owner) throw new Error('Sign in first')
    localStorage.setItem(outboxOf(owner) + url, JSON.stringify(data))
    flush()
  }
}
