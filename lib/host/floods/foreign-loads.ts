import type { Request } from 'express'
import type { Refusal } from '../../http/refusal'

export const FOREIGN_LOAD: Refusal = {
  status: 403,
  error: 'foreign_request',
  description: 'Other sites may link to this one, but may not load or embed it.',
}

/**
 * Did another origin's page make the visitor's browser send this, other than by following a link?
 * Such requests are refused uncounted: otherwise any site could get its visitors banned here.
 * A program that forges these headers gains nothing but the refusal.
 */
export function isForeignLoad({ headers }: Request): boolean {
  const site = headers['sec-fetch-site']
  if (site !== 'cross-site' && site !== 'same-site') return false
  // A service worker that passes a navigation on makes its destination empty.
  const isTopLevel = ['document', 'empty'].includes(String(headers['sec-fetch-dest']))
  const isSpeculative = headers['sec-purpose'] !== undefined
  return headers['sec-fetch-mode'] !== 'navigate' || !isTopLevel || isSpeculative
}
