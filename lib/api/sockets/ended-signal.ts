import { fingerprint } from '../../common/crypto'
import type { Store } from '../../stores/store'
import type { AccessTokenPayload } from '../../tokens/access-token'
import { LoginWatch, type WatchEnd } from './login-watch'

/** A socket or a response, or the signal that one has closed. */
export type Connection = AbortSignal | Closable

interface Closable {
  readonly destroyed: boolean
  once(event: 'close', listener: () => void): unknown
}

/** For one store in one process. A connection past it is ended as `unavailable`, never left unwatched. */
export const MAX_WATCHED_CONNECTIONS = 250_000

interface Watches {
  byApp: Map<string, LoginWatch>
  connections: number
}

// By store, so that all the guards of a process share one watch for each parent client.
const watchesByStore = new WeakMap<Store, Watches>()

function watchesOf(store: Store): Watches {
  const watches = watchesByStore.get(store) ?? { byApp: new Map(), connections: 0 }
  watchesByStore.set(store, watches)
  return watches
}

const reasonFor = (cause: WatchEnd): Error =>
  new Error(cause === 'unavailable' ? 'The login cannot be checked.' : 'The login has ended.', { cause })

/** A signal that aborts when the token's login ends. Once the connection has closed, it never does. */
export function endedSignal(store: Store, payload: AccessTokenPayload, connection: Connection): AbortSignal {
  const ended = new AbortController()
  const isSignal = 'throwIfAborted' in connection
  if (isSignal ? connection.aborted : connection.destroyed) return ended.signal

  const watches = watchesOf(store)
  if (watches.connections >= MAX_WATCHED_CONNECTIONS) return AbortSignal.abort(reasonFor('unavailable'))
  const app = payload.client_id
  const watch = watches.byApp.get(app) ?? new LoginWatch(store, app, () => watches.byApp.delete(app))
  watches.byApp.set(app, watch)

  watches.connections++
  const unwatch = watch.add({ familyId: payload.fam, user: fingerprint(payload.sub) }, (cause) =>
    ended.abort(reasonFor(cause)),
  )
  const onClose = (): void => {
    watches.connections--
    unwatch()
  }
  if (isSignal) connection.addEventListener('abort', onClose, { once: true })
  else connection.once('close', onClose)
  return ended.signal
}
