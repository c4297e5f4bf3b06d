import { RedisStore } from 'connect-redis'
import session from 'express-session'
import { memoryStore, redisStore, type Store } from 'express-spa-guard'
import { createClient } from 'redis'

const MAX_NOTES = 20
const NOTES_LIFETIME_SECONDS = 24 * 60 * 60

/** Each user's latest notes, newest first. */
export interface Notes {
  list(userId: string): Promise<string[]>
  add(userId: string, note: string): Promise<void>
}

export interface Storage {
  store: Store
  sessions: session.Store
  notes: Notes
}

export function inMemory(): Storage {
  const notes = new Map<string, string[]>()
  return {
    store: memoryStore(),
    sessions: new session.MemoryStore(),
    notes: {
      list: (userId) => Promise.resolve(notes.get(userId) ?? []),
      add(userId, note) {
        notes.set(userId, [note, ...(notes.get(userId) ?? [])].slice(0, MAX_NOTES))
        return Promise.resolve()
      },
    },
  }
}

export async function inRedis(url: string): Promise<Storage> {
  let hasConnected = false
  const client = createClient({
    url,
    disableOfflineQueue: true,
    // A wrong URL should stop the demo. An outage later should not.
    socket: { reconnectStrategy: () => (hasConnected ? 200 : false) },
  })
  client.on('error', () => undefined)
  await client.connect().catch((cause: unknown) => {
    throw new Error('Cannot reach the Redis that REDIS_URL names. Start it, or unset REDIS_URL.', { cause })
  })
  hasConnected = true

  const key = (userId: string): string => `demo:notes:${userId}`
  return {
    store: redisStore({ client }),
    sessions: new RedisStore({ client, prefix: 'demo:session:' }),
    notes: {
      list: (userId) => client.lRange(key(userId), 0, -1),
      async add(userId, note) {
        await client
          .multi()
          .lPush(key(userId), note)
          .lTrim(key(userId), 0, MAX_NOTES - 1)
          .expire(key(userId), NOTES_LIFETIME_SECONDS)
          .exec()
      },
    },
  }
}
