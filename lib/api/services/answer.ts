// A proxy copies a service's headers over those that the guard has set. This puts the guard's back.
import type { ServerResponse } from 'node:http'
import onHeaders from 'on-headers'
import { varyWith } from '../../http/vary'
import {
  ATTEMPT_HEADER,
  CHALLENGE_HEADER,
  DPOP_NONCE_HEADER,
  REDIRECT_HEADER,
  TOKEN_HEADER,
} from '../../protocol'

/** The page acts on these, so a service has no say in them. */
const PROTOCOL = [TOKEN_HEADER, ATTEMPT_HEADER, REDIRECT_HEADER, CHALLENGE_HEADER, DPOP_NONCE_HEADER].map(
  (name) => name.toLowerCase(),
)

/** A service's value stands only where the gateway has none. With the wrong CORS headers, a page loses the successor. */
const OURS_FIRST = ['access-control-allow-origin', 'access-control-allow-credentials']

/** These are lists, which a `quota()` further on may add to. */
const QUOTAS = ['ratelimit', 'ratelimit-policy']

/** The guard's own hook runs after this one. It adds the successor, and keeps the answer from shared caches. */
export function protectAnswer(res: ServerResponse): void {
  const ours = res.getHeaders()
  onHeaders(res, () => {
    for (const name of res.getHeaderNames()) {
      const own = ours[name]
      if (own === undefined) {
        if (PROTOCOL.includes(name)) res.removeHeader(name)
      } else if (res.getHeader(name) !== own) {
        const isLost = QUOTAS.includes(name) && !String(res.getHeader(name)).startsWith(String(own))
        if (isLost || PROTOCOL.includes(name) || OURS_FIRST.includes(name)) res.setHeader(name, own)
        if (name === 'vary') res.setHeader('Vary', varyWith(res, String(own)))
      }
    }
  })
}
