import { MemoryStore } from 'express-session'
import { memoryStore } from 'express-spa-guard'

export const store = memoryStore() // spent tokens, quotas and bans
export const sessionStore = new MemoryStore() // your own sessions
export const limitStore = () => undefined // express-rate-limit then counts in memory
