// A silent login that asks for its code with a fetch, so that the page stays as it is.
import { endpointUrl, SILENT_PATH } from '../../protocol'
import { unavailable } from '../errors'
import type { TabMemory } from '../memory/tab-memory'
import type { Settings } from '../options'
import { postForm } from '../support/requests'
import { type Authorization, beginLogin, noteSpent } from './authorization-request'

/** Gives nothing where only a redirect can work: the browser withheld its cookies, or the server is version 0.1.0. */
export async function authorizeInPlace(
  settings: Settings,
  memory: TabMemory,
  isRetry?: boolean,
): Promise<Authorization | undefined> {
  const url = endpointUrl(settings.issuer, SILENT_PATH)
  const request = { grant: 'code', returnTo: location.href, isSilent: true, isRetry } as const
  const [pending, parameters] = await beginLogin(settings, memory, request)
  const [status, json] = await postForm(url, parameters, { credentials: 'include', redirect: 'error' })

  // Over quota, down or offline: a redirect would fare no better, and would take the page away.
  if (status === 429 || status > 501 || !(status || navigator.onLine)) throw unavailable(url, json.error)
  if (json.state !== pending.state || json.error === 'interaction_required') return undefined

  noteSpent(memory, pending)
  // A page that has been open long, or that came from a cache, holds an id that is of no use.
  if (json.error === 'unauthorized_client' && !isRetry) return authorizeInPlace(settings, memory, true)
  return [pending, json]
}
