import { LRUCache } from 'lru-cache'
import { SECOND } from '../../common/time'
import type { Store } from '../store'
import { adviseOnServer } from './advice'
import { AppList } from './app-list'
import { banMethods } from './ban-methods'
import { openKeyspace, type RedisStoreOptions } from './keyspace'
import { putRecord } from './scripts/records'
import type { Shard } from './shard'
import { shardMethods } from './shard-methods'
import { acrossSlices } from './slices'
import { allSettled, Places } from './slices/places'
import { appOf } from './slices/tags'
import { type ForEachShard, userMethods } from './user-methods'

/** How many shards a health check tries. It takes those that were used last. */
const SHARDS_TO_CHECK = 8

/** A write, which a replica refuses, and so does a full Redis. */
const probe = (shard: Shard): Promise<unknown> =>
  shard.run(putRecord, (key) => ({ record: key('health'), value: '1', keepMs: SECOND }))

/** A store that any number of processes share. Needs Redis 7.0 or later. */
export function redisStore(options: RedisStoreOptions): Store {
  const keyspace = openKeyspace(options)
  const hasSlices = keyspace.slices !== undefined

  // Bans and the list of apps belong to no app. No client id can be `*`.
  const shared = keyspace.openShard('*')
  const apps = new AppList(shared, keyspace)
  const shards = new LRUCache<string, Shard>({ max: 10_000 })

  function open(tag: string): Shard {
    const shard = keyspace.openShard(tag)
    shards.set(tag, shard)
    adviseOnServer(keyspace.connection, shard)
    return shard
  }
  const of = (tag: string): Shard => shards.get(tag) ?? open(tag)
  const places = new Places(of, apps, keyspace.slices)

  const forEachShard: ForEachShard = async (user, only, visit) => {
    const visited = new Set<string>()
    async function visitApp(listed: string): Promise<void> {
      const app = appOf(listed)
      if (visited.has(app)) return
      visited.add(app)
      await places.forEach(app, user, (tag) => visit(app, of(tag)))
    }
    if (only !== undefined) return visitApp(only)
    // An app whose very first login is under way is not in the list yet, but this process may be serving it.
    await allSettled([apps.forEach(visitApp), ...[...shards.keys()].map(visitApp)])
  }

  return {
    async checkHealth() {
      const probes = [shared, ...[...shards.values()].slice(0, SHARDS_TO_CHECK)].map(probe)
      // With slices, the users of the other masters are still served, so one that is down is no reason to stop.
      if (hasSlices) await Promise.any(probes).catch(() => probes[0])
      else await Promise.all(probes)
    },

    ...acrossSlices(shardMethods(of, apps), of, places, hasSlices),
    ...userMethods(forEachShard),
    ...banMethods(shared),
  }
}
