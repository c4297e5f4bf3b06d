import { LRUCache } from 'lru-cache'
import { randomText } from '../../common/crypto'
import { SECOND } from '../../common/time'
import type { GrantResult, Store, TokenRefused } from '../store'
import { adviseOnServer } from './advice'
import { allowanceMethods } from './allowance-methods'
import { AppList } from './app-list'
import { banMethods } from './ban-methods'
import { readDecision, readUsages, userKey, writeCharges } from './charge-format'
import { openKeyspace, type RedisStoreOptions } from './keyspace'
import { familyKey, listKey, loginMethods } from './login-methods'
import * as idScripts from './scripts/client-ids'
import * as familyScripts from './scripts/families'
import * as quotaScripts from './scripts/quotas'
import * as recordScripts from './scripts/records'
import type { DeclareKey, Shard } from './shard'
import { type ForEachApp, userMethods } from './user-methods'
import { packSpend } from './spend-call'

/** Those that were used last. */
const SHARDS_TO_CHECK = 8

/** A store that any number of processes share. Needs Redis 7.0 or later. */
export function redisStore(options: RedisStoreOptions): Store {
  const keyspace = openKeyspace(options)

  // Bans and the list of apps belong to no app. No client id can be `*`.
  const shared = keyspace.openShard('*')
  const apps = new AppList(shared, keyspace)
  const shards = new LRUCache<string, Shard>({ max: 10_000 })

  function openApp(app: string): Shard {
    const shard = keyspace.openShard(app)
    shards.set(app, shard)
    adviseOnServer(keyspace.connection, shard)
    return shard
  }
  const of = (app: string): Shard => shards.get(app) ?? openApp(app)

  // An app whose very first login is under way is not in the list yet, but this process may be serving it.
  const forEachApp: ForEachApp = async (only, visit) => {
    if (only !== undefined) return visit(only)
    const served = [...shards.keys()]
    const visitOther = async (app: string): Promise<void> => (served.includes(app) ? undefined : visit(app))
    // Settled, so that those that can be reached are done before a failure is reported.
    const results = await Promise.allSettled([apps.forEach(visitOther), ...served.map(visit)])
    for (const result of results) if (result.status === 'rejected') throw result.reason
  }

  return {
    async checkHealth() {
      // In a Cluster, an app's shard can be down alone. A write is refused by a replica, and by a full Redis.
      const inUse = [...shards.values()].slice(0, SHARDS_TO_CHECK)
      const probe = (key: DeclareKey): object => ({ record: key('health'), value: '1', keepMs: SECOND })
      await Promise.all([shared, ...inUse].map((shard) => shard.run(recordScripts.putRecord, probe)))
    },

    countVisit: (app, charges) =>
      of(app).run(
        idScripts.countVisit,
        (key) => ({ wholeSince: key('whole-since'), charges: writeCharges(key, charges) }),
        ({ now, usages }: { now: number; usages: string }) => ({ ...readUsages(usages), now }),
      ),

    charge: (app, charges) =>
      of(app).run(quotaScripts.charge, (key) => ({ charges: writeCharges(key, charges) }), readUsages),

    spendClientId: (app, { nonce, issuedAt, expiresAt, charges }) =>
      of(app).run(
        idScripts.spendClientId,
        (key) => ({
          wholeSince: key('whole-since'),
          spent: key(`spent:${nonce}`),
          issuedAt,
          expiresAt,
          charges: writeCharges(key, charges),
        }),
        readDecision<{ outcome: 'spent' } | { outcome: 'expired' }>,
      ),

    async putRecord(app, kind, id, value, keepMs) {
      await of(app).run(recordScripts.putRecord, (key) => ({ record: key(`${kind}:${id}`), value, keepMs }))
    },

    async readRecord(app, kind, id) {
      const call = (key: DeclareKey): object => ({ record: key(`${kind}:${id}`) })
      const value = await of(app).run<string | false>(recordScripts.readRecord, call)
      return value === false ? undefined : value
    },

    takeRecord: (app, kind, id) =>
      of(app).run(recordScripts.deleteRecord, (key) => ({ record: key(`${kind}:${id}`) })),

    async openFamily(app, family) {
      const { familyId, idleMs, lifetimeMs, listing, session } = family
      const [opened] = await Promise.all([
        of(app).run<{ now: number; isRevoked?: true }>(familyScripts.openFamily, (key) => ({
          family: key(familyKey(familyId)),
          user: key(userKey(family.user)),
          list: key(listKey(family.user)),
          newEpoch: randomText(9),
          familyId,
          listing,
          session,
          idleMs,
          lifetimeMs,
        })),
        apps.register(app, lifetimeMs),
      ])
      return opened
    },

    spendAccessToken: (app, token) =>
      of(app).run(familyScripts.spendAccessToken, (key) => packSpend(key, token), readDecision<TokenRefused>),

    startGeneration: (app, grant) =>
      of(app).run(
        familyScripts.startGeneration,
        (key) => ({
          ...grant,
          family: key(familyKey(grant.familyId)),
          user: key(userKey(grant.user)),
          list: key(listKey(grant.user)),
          ends: key('ends'),
          firstLane: familyScripts.laneField(grant.generation, 0),
          proof: grant.proof && key(`proof:${grant.proof.id}`),
          proofKeepMs: grant.proof?.keepMs,
          charges: writeCharges(key, grant.charges),
        }),
        // This script answers with usages only when it is over quota.
        (reply: string | GrantResult) => readDecision(reply) as GrantResult,
      ),

    revokeFamily: (app, familyId, cause, user) =>
      of(app).run(familyScripts.revokeFamily, (key) => ({
        family: key(familyKey(familyId)),
        list: key(listKey(user)),
        ends: key('ends'),
        familyId,
        cause,
      })),

    ...userMethods(of, forEachApp),
    ...loginMethods(of),
    ...allowanceMethods(of),
    ...banMethods(shared),
  }
}
