import type { Request } from 'express'
import { LRUCache } from 'lru-cache'
import { warnOnce } from '../common/warnings'
import { type Address, parseAddress } from './address'

// No spelling of an address is longer, and the cache must not hold whatever a header does.
const MAX_SPELLING = 80

const parsed = new LRUCache<string, Address>({ max: 5000 })

function checkProxySetting({ app, headers }: Request): void {
  const trust: unknown = app.get('trust proxy')
  const isForwarded = headers['x-forwarded-for'] !== undefined || headers.forwarded !== undefined
  if (trust ? trust !== true : !isForwarded) return
  const problem = trust
    ? "'trust proxy' is true, so callers choose their own address and escape limits and bans"
    : "a request came through a proxy, but 'trust proxy' is unset, so all callers count as the proxy"
  warnOnce(app, 'TRUST_PROXY', `${problem}. Set the number of proxies in front: app.set('trust proxy', 1).`)
}

export function addressOf(req: Request): Address {
  checkProxySetting(req)
  const ip = req.ip ?? ''
  const spelling = ip.length <= MAX_SPELLING ? ip : ''
  let address = parsed.get(spelling)
  if (!address) {
    address = parseAddress(spelling)
    // A slice of X-Forwarded-For would keep the whole header alive; this copies it.
    parsed.set(Buffer.from(spelling).toString(), address)
  }
  return address
}
