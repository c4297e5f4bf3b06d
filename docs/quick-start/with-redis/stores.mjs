import { RedisStore } from 'connect-redis'
import { MemoryStore } from 'express-session'
import { memoryStore, redisStore } from 'express-spa-guard'
import { RedisStore as LimitStore } from 'rate-limit-redis'
import { createClient } from 'redis'

const url = process.env.REDIS_URL
const client = url ? await createClient({ url }).on('error', console.error).connect() : undefined
client?.unref() // lets a test or a script exit when its work is done

// Without REDIS_URL, everything stays in memory.
export const store = client ? redisStore({ client }) : memoryStore()
export const sessionStore = client ? new RedisStore({ client }) : new MemoryStore()
export const limitStore = (prefix) =>
  client && new LimitStore({ prefix, sendCommand: (...command) => client.sendCommand(command) })
