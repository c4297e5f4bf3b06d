import { LRUCache } from 'lru-cache'
import { integer, matching, shape, withDefault } from '../../common/checks'
import { randomText } from '../../common/crypto'
import { MINUTE, SECOND } from '../../common/time'
import { warnOnce } from '../../common/warnings'
import { type BanChanges, type BanRecord, type Store, StoreError } from '../store'
import { userKey, withKeys } from './charge-keys'
import { connection, type RedisClient } from './connection'
import * as banScripts from './scripts/bans'
import * as idScripts from './scripts/client-ids'
import * as familyScripts from './scripts/families'
import * as quotaScripts from './scripts/quotas'
import * as recordScripts from './scripts/records'
import type { Script } from './scripts/script'
import { type DeclareKey, Shard } from './shard'

export interface RedisStoreOptions {
  /** A connected node-redis client, cluster or sentinel. Closing it stays your job. */
  client: RedisClient
  /** Starts every key. Default: `spa-guard:`. */
  prefix?: string
  /** How long a request waits for Redis. Default: 1 second. */
  timeoutMs?: number
}

const KEY_FORMAT = 'v1'

const checkOptions = shape({
  client: connection,
  prefix: withDefault(
    matching(/^[!-z|~]{0,128}$/, 'up to 128 ASCII characters, with no spaces or braces'),
    'spa-guard:',
  ),
  timeoutMs: withDefault(integer(10, MINUTE), SECOND),
})

// Short, since there is one of each for every login.
const familyKey = (familyId: string): string => `f:${familyId}`

function unlessFull<T>(result: T | false): T {
  if (result === false) throw new StoreError('The table of bans is full')
  return result
}

/** A store that any number of processes share. Needs Redis 7.0 or later. */
export function redisStore(options: RedisStoreOptions): Store {
  const { client, prefix, timeoutMs } = checkOptions(options, 'redisStore')

  function openShard(tag: string): Shard {
    return new Shard(client, `${prefix}${KEY_FORMAT}:{${tag}}:`, timeoutMs)
  }

  async function checkEviction(shard: Shard): Promise<void> {
    const policy = await shard.run<string>(idScripts.evictionPolicy, (key) => ({ key: key('whole-since') }))
    if (policy === '' || policy === 'noeviction') return
    warnOnce(
      client,
      'EVICTION',
      `Redis's maxmemory-policy is ${policy}, so it may forget a spent client_id and accept it again. Set maxmemory-policy noeviction.`,
    )
  }

  // Bans and the list of apps belong to no app. No client id can be `*`.
  const shared = openShard('*')
  const shards = new LRUCache<string, Shard>({
    max: 10_000,
    memoMethod(app) {
      const shard = openShard(app)
      // Advice only: the call that follows reports any fault.
      checkEviction(shard).catch(() => undefined)
      return shard
    },
  })
  const of = (app: string): Shard => shards.memo(app)

  function runOnBans<T>(script: Script, call: object): Promise<T> {
    return shared.run(script, (key) => {
      for (const name of banScripts.BAN_KEYS) key(`bans:${name}`)
      return call
    })
  }

  return {
    countVisit: (app, charges) =>
      of(app).run(idScripts.countVisit, (key) => ({
        wholeSince: key('whole-since'),
        charges: withKeys(key, charges),
      })),

    charge: (app, charges) =>
      of(app).run(quotaScripts.charge, (key) => ({ charges: withKeys(key, charges) })),

    spendClientId: (app, { nonce, issuedAt, expiresAt, charges }) =>
      of(app).run(idScripts.spendClientId, (key) => ({
        wholeSince: key('whole-since'),
        spent: key(`spent:${nonce}`),
        issuedAt,
        expiresAt,
        charges: withKeys(key, charges),
      })),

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
      const { idleMs, lifetimeMs } = family
      const [opened] = await Promise.all([
        of(app).run<{ now: number }>(familyScripts.openFamily, (key) => ({
          family: key(familyKey(family.familyId)),
          user: key(userKey(family.user)),
          newEpoch: randomText(9),
          idleMs,
          lifetimeMs,
        })),
        // So that revokeUser can find every app. The margin covers the clocks of two shards.
        shared.run(recordScripts.registerApp, (key) => ({
          apps: key('apps'),
          app,
          keepMs: lifetimeMs + MINUTE,
        })),
      ])
      return opened
    },

    spendAccessToken: (app, token) =>
      of(app).run(familyScripts.spendAccessToken, (key) => ({
        family: key(familyKey(token.familyId)),
        user: key(userKey(token.user)),
        generation: token.generation,
        lane: token.lane,
        position: token.position,
        expiresAt: token.expiresAt,
        attempt: token.attempt,
        charges: withKeys(key, token.charges),
      })),

    startGeneration: (app, grant) =>
      of(app).run(familyScripts.startGeneration, (key) => ({
        ...grant,
        family: key(familyKey(grant.familyId)),
        user: key(userKey(grant.user)),
        proof: grant.proof && key(`proof:${grant.proof.id}`),
        proofKeepMs: grant.proof?.keepMs,
        charges: withKeys(key, grant.charges),
      })),

    revokeFamily: (app, familyId, cause) =>
      of(app).run(familyScripts.revokeFamily, (key) => ({ family: key(familyKey(familyId)), cause })),

    async revokeUser(user, app) {
      const listed =
        app ?? (await shared.run<string>(recordScripts.listApps, (key) => ({ apps: key('apps') })))
      const apps = listed.split(' ').filter(Boolean).sort()
      const hadLogins = await Promise.all(
        apps.map((each) =>
          of(each).run<boolean>(familyScripts.revokeUser, (key) => ({ user: key(userKey(user)) })),
        ),
      )
      return apps.filter((_, index) => hadLogins[index])
    },

    ban: async (range, reason, durationMs) =>
      unlessFull(await runOnBans<BanRecord | false>(banScripts.ban, { range, reason, durationMs })),

    banOffender: async (offence) =>
      unlessFull(
        await runOnBans<{ record: BanRecord; isNew: boolean } | false>(banScripts.banOffender, offence),
      ),

    liftBan: (range) => runOnBans(banScripts.liftBan, { range }),

    // Lua cannot tell an empty array from an empty object, so the script leaves it out.
    banChanges: async (after) => ({
      records: [],
      ...(await runOnBans<Omit<BanChanges, 'records'>>(banScripts.banChanges, after ?? {})),
    }),
  }
}
