import { RedisStore } from 'connect-redis'
import { MemoryStore } from 'express-session'
import { memoryStore, redisStore } from 'express-spa-guard'
import { createClient } from 'redis'

const url = process.env.REDIS_URL
const client = url ? await createClient({ url }).on('error', console.error).connect() : undefined

// Without REDIS_URL, as in your tests, everything stays in memory.
export const store = client ? redisStore({ client }) : memoryStore()
export const sessionStore = client ? new RedisStore({ client }) : new MemoryStore()
