import { registerRoute } from 'workbox-routing'
import { NetworkFirst } from 'workbox-strategies'

/** Keeps only the answers that a signed-in user got, and never the live token that came with them. */
function cacheWillUpdate({ response }: { response: Response }): Promise<Response | null> {
  const headers = new Headers(response.headers)
  const isWorthKeeping =
    response.status === 200 && headers.has('Rolling-Token') && !headers.has('Rolling-Redirect')
  headers.delete('Rolling-Token')
  return Promise.resolve(isWorthKeeping ? new Response(response.body, { headers }) : null)
}

registerRoute(
  ({ url }) => url.pathname.startsWith('/api/'),
  new NetworkFirst({ cacheName: 'api', plugins: [{ cacheWillUpdate }] }),
)
