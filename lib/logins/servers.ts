// `revokeLogins` is given a store and no server. This is how it reaches the servers that share that store.
import type { EventHook, Report } from '../common/events'
import type { Store } from '../stores/store'

export interface ServerOnStore {
  onEvent: Report
  /** Its `getUser` has named a user and no session. */
  lacksSessionIds?: true
}

/** By their `onEvent` option, so that a hook which two servers share hears each event once. */
const serversByStore = new WeakMap<Store, Map<EventHook | undefined, ServerOnStore>>()

export function registerServer(store: Store, hook: EventHook | undefined, server: ServerOnStore): void {
  const servers = serversByStore.get(store) ?? new Map<EventHook | undefined, ServerOnStore>()
  serversByStore.set(store, servers.set(hook, server))
}

export const serversOn = (store: Store): ServerOnStore[] => [...(serversByStore.get(store)?.values() ?? [])]
