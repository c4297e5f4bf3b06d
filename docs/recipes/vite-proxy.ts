import type { ProxyOptions } from 'vite'

/** For `server.proxy` in Vite's config. `target` is your Express server, as in `http://localhost:3000`. */
export function proxyTo(target: string): Record<string, ProxyOptions> {
  // Whole names, so that a page at /tokens stays with Vite. The last two stand for your own routes.
  const paths = ['authorize', 'token', 'revoke', 'client-id\\.json', 'login', 'api']
  // The Host header must stay as the browser sent it, since DPoP proofs and tickets name it.
  return { [`^/(${paths.join('|')})([/?]|$)`]: { target, changeOrigin: false, ws: true } }
}
