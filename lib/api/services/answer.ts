// A proxy copies a service's headers over those that the guard has set. This puts the guard's back.
import type { ServerResponse } from 'node:http'
import onHeaders from 'on-headers'
import { addVary } from '../../http/vary'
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

/** What a guard sets before the handler runs. With the wrong CORS headers, a page would lose the successor. */
const SET_EARLY = [
  DPOP_NONCE_HEADER.toLowerCase(),
  'access-control-allow-origin',
  'access-control-allow-credentials',
  'ratelimit',
  'ratelimit-policy',
  'vary',
]

function restore(res: ServerResponse, name: string, ours: string): void {
  if (name === 'vary') addVary(res, ours)
  // A `quota()` further on adds its entry after ours.
  else if (!String(res.getHeader(name)).startsWith(`${ours},`)) res.setHeader(name, ours)
}

/** The guard's own hook runs after this one. It adds the successor, and keeps the answer from shared caches. */
export function protectAnswer(res: ServerResponse): void {
  const ours = SET_EARLY.map((name) => res.getHeader(name))
  onHeaders(res, () => {
    for (const name of PROTOCOL) if (res.hasHeader(name)) res.removeHeader(name)
    SET_EARLY.forEach((name, at) => {
      const value = ours[at]
      if (value !== undefined && res.getHeader(name) !== value) restore(res, name, String(value))
    })
  })
}
