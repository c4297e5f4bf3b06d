import type { Request } from 'express'
import ipaddr from 'ipaddr.js'
import { LRUCache } from 'lru-cache'
import { warnOnce } from '../common/warnings'
import { type Address, parseAddress } from './address'

// No spelling of an address is longer, and the cache must not hold whatever a header does.
const MAX_SPELLING = 80

const parsed = new LRUCache<string, Address>({ max: 5000 })

const LOCAL_RANGES = ['loopback', 'private', 'uniqueLocal', 'linkLocal', 'carrierGradeNat']

export const isForwarded = ({ headers }: Request): boolean =>
  (headers['x-forwarded-for'] ?? headers.forwarded ?? headers['x-real-ip']) !== undefined

/** Is the address that we count that of a proxy on our own network, and so that of everyone behind it? */
export function countsAsItsProxy(req: Request): boolean {
  if (!isForwarded(req) || req.ips.length > 0) return false
  const peer = req.ip ?? ''
  return ipaddr.isValid(peer) && LOCAL_RANGES.includes(ipaddr.process(peer).range())
}

function proxyProblem(req: Request, ip: string): string | undefined {
  const trust: unknown = req.app.get('trust proxy')
  if (trust === true)
    return "'trust proxy' is true, so callers choose their own address and escape limits and bans"
  if (!isForwarded(req)) return undefined
  if (!trust)
    return "a request came through a proxy, but 'trust proxy' is unset, so all callers count as the proxy"
  if (ip !== req.socket.remoteAddress || !countsAsItsProxy(req)) return undefined
  return "a request came through a proxy that 'trust proxy' does not cover, or that sets no X-Forwarded-For, so all callers count as the proxy"
}

export function addressOf(req: Request): Address {
  const ip = req.ip ?? ''
  const problem = proxyProblem(req, ip)
  if (problem) {
    const fix = "Set the number of proxies in front: app.set('trust proxy', 1)."
    warnOnce(req.app, 'TRUST_PROXY', `${problem}. ${fix}`)
  }
  const spelling = ip.length <= MAX_SPELLING ? ip : ''
  let address = parsed.get(spelling)
  if (!address) {
    address = parseAddress(spelling)
    // A slice of X-Forwarded-For would keep the whole header alive; this copies it.
    parsed.set(Buffer.from(spelling).toString(), address)
  }
  return address
}
