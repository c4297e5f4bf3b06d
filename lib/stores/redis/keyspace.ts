import { integer, matching, optional, shape, withDefault } from '../../common/checks'
import { MINUTE, SECOND } from '../../common/time'
import { adviseOnKeyPrefix, adviseOnSlices } from './advice'
import { connection, type RedisClient } from './clients'
import type { Connection } from './connection'
import { Shard } from './shard'
import { MAX_SLICES } from './slices/tags'

export interface RedisStoreOptions {
  /** A client of node-redis (connected), ioredis or iovalkey, for one server, Sentinel or Cluster. Closing it stays your job. */
  client: RedisClient
  /** Starts every key. Default: `spa-guard:`. */
  prefix?: string
  /** How long a request waits for Redis. Default: 1 second. */
  timeoutMs?: number
  /** Spreads each app's users over this many slots of a Cluster. Use eight for each master. Default: one slot for each app. */
  slices?: number
}

/** All the keys of one store. */
export interface Keyspace {
  connection: Connection
  /** How each key starts in Redis, up to its hash tag. */
  start: string
  slices: number | undefined
  openShard(tag: string): Shard
}

const KEY_FORMAT = 'v1'

const checkOptions = shape({
  client: connection,
  prefix: withDefault(
    matching(/^[!-z|~]{0,128}$/, 'up to 128 ASCII characters, with no spaces or braces'),
    'spa-guard:',
  ),
  timeoutMs: withDefault(integer(10, MINUTE), SECOND),
  slices: optional(integer(2, MAX_SLICES)),
})

/** Checks the options, and gives what the store and the command's `doctor` are built on. */
export function openKeyspace(options: RedisStoreOptions): Keyspace {
  const { client: connection, prefix, timeoutMs, slices } = checkOptions(options, 'redisStore')
  const start = `${prefix}${KEY_FORMAT}:`
  adviseOnKeyPrefix(connection, prefix)
  if (slices !== undefined) adviseOnSlices(connection)
  return {
    connection,
    start: connection.client.keyPrefix + start,
    slices,
    openShard: (tag) => new Shard(connection, `${start}{${tag}}:`, timeoutMs),
  }
}
