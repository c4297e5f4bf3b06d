// A load balancer asks for a page every few seconds, and takes the server out of service if it is refused.
// Anyone can pose as one, so a probe is never refused but also gains nothing: it gets no id, and past the limit
// it gets an empty answer.
import type { Request, Response } from 'express'
import { isForwarded } from '../../addresses/request-address'

const PROBE_METHODS = ['GET', 'HEAD', 'OPTIONS']

// "health check" covers AWS's balancers and Route 53, Consul, Azure, Cloudflare, NGINX Plus and more.
const PROBE_AGENT =
  /health[ _-]?(check|probe)|kube-probe|GoogleHC|Envoy\/HC|Load Balancer Agent|Traffic[ -]Manager|^HAProxy/i

/** Where an application usually reports on its health. */
export const HEALTH_PATH = /\/[_-]?(health(z|[_-]?check)?|read(yz?|iness)|live(z|ness))\/?$/i

const isProbedOften = (path: string): boolean =>
  path === '/' || path === '/index.html' || HEALTH_PATH.test(path)

/** HAProxy and Varnish send next to no headers. Traefik and Caddy send those of Go's HTTP client. */
function isUnnamedProbe(req: Request): boolean {
  const { headers } = req
  const agent = headers['user-agent']
  if ((headers.accept ?? headers.authorization) !== undefined || isForwarded(req)) return false
  if (agent !== undefined) return agent.startsWith('Go-http-client/') && isProbedOften(req.path)
  if (req.httpVersion === '1.0') return true
  return headers.connection === 'close' && !headers['accept-encoding'] && isProbedOften(req.path)
}

export function isProbe(req: Request): boolean {
  if (req.headers['sec-fetch-site'] !== undefined || !PROBE_METHODS.includes(req.method)) return false
  return PROBE_AGENT.test(req.headers['user-agent'] ?? '') || isUnnamedProbe(req)
}

/** A bare HTTP/1.1 request may be any small program's, so that guess is not enough to get past a ban. */
export const isSurelyProbe = (req: Request): boolean =>
  isProbe(req) && (req.headers['user-agent'] !== undefined || req.httpVersion === '1.0')

/** Says that the process is alive, for no more than a refusal would cost. */
export function answerProbe(res: Response): void {
  if (!res.headersSent) res.writeHead(200, { 'Cache-Control': 'no-store', 'Content-Length': 0 }).end()
}
