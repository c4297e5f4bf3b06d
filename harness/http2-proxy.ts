// Over HTTP/1.1 a browser itself makes only six calls at once to a host. It speaks HTTP/2 only over TLS.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { request } from 'node:http'
import { createSecureServer } from 'node:http2'
import type { AddressInfo } from 'node:net'
import { onCleanup } from './cleanup'

const SELF_SIGNED =
  'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=127.0.0.1 -keyout -'
const HOP_BY_HOP = /^(:|connection$|keep-alive$|transfer-encoding$)/

const endToEnd = <T>(headers: Record<string, T>): Record<string, T> =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !HOP_BY_HOP.test(name)))

/** Resolves to its origin. The browser must be told to accept its certificate. */
export async function http2Proxy(upstream: () => string): Promise<string> {
  const pem = execFileSync('openssl', SELF_SIGNED.split(' '), { stdio: 'pipe' })
  const server = createSecureServer({ key: pem, cert: pem }, (req, res) => {
    const options = { method: req.method, headers: endToEnd(req.headers), agent: false }
    const forwarded = request(upstream() + req.url, options, (answer) => {
      if (!res.stream.destroyed)
        answer.pipe(res.writeHead(answer.statusCode ?? 502, endToEnd(answer.headers)))
    })
    req.pipe(forwarded.on('error', () => res.destroy()))
  })
  server.on('session', (session) => onCleanup(() => session.destroy()))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onCleanup(() => server.close())
  return `https://127.0.0.1:${(server.address() as AddressInfo).port}`
}
