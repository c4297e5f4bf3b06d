// While no token can be had, a service worker's cache may still be able to answer a read.
import { isUnavailable } from '../errors'
import { sleep } from '../support/waiting'
import { type Call, send } from './call'
import { discard } from './exchange'

/**
 * With no token at all, a read that did reach the API could be answered as for an anonymous caller.
 * This has the names of our claims, so every guard takes it for a broken token of ours, and refuses it.
 */
const DUMMY_TOKEN = `Bearer offline.${btoa('"fam" "lane" "pos"')}.offline`

const mayBeCached = ({ request }: Call): boolean =>
  request.method === 'GET' && Boolean((navigator as Partial<Navigator>).serviceWorker?.controller)

async function askCache(call: Call): Promise<Response | undefined> {
  const request = call.request.clone()
  request.headers.set('Authorization', DUMMY_TOKEN)
  const response = await send({ ...call, request }).catch(() => request.signal.throwIfAborted())
  if (response?.ok) return response
  if (response) discard(response)
  return undefined
}

/**
 * Returns `makeCall` with the cache to fall back on. `reconnect` resolves once there are tokens again, and
 * rejects without waiting for the network if the page has been signed out.
 */
export function withOfflineReads(
  makeCall: (call: Call) => Promise<Response>,
  reconnect: () => Promise<unknown>,
): (call: Call) => Promise<Response> {
  let isOffline = false

  /** Leaves the try running, since a read should not wait for a network that may be gone. */
  async function isStillOffline(): Promise<boolean> {
    const outcome = reconnect().then(() => false, isUnavailable)
    await Promise.race([outcome.then((hasFailed) => (isOffline = hasFailed)), sleep(0)])
    return isOffline
  }

  return async (call) => {
    if (!mayBeCached(call)) return makeCall(call)
    isOffline ||= !navigator.onLine
    const cached = isOffline && (await isStillOffline()) && (await askCache(call))
    if (cached) return cached
    try {
      return await makeCall(call)
    } catch (error) {
      if (!isUnavailable(error)) throw error
      isOffline = true
      const fallback = await askCache(call)
      if (fallback) return fallback
      throw error
    }
  }
}
