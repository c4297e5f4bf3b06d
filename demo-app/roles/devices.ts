// The manual's recipe for a page of devices, on the demo's sessions.
import { promisify } from 'node:util'
import type { Router } from 'express'
import type { SessionData } from 'express-session'
import { devices } from '../../docs/recipes/devices'
import type { Storage } from '../storage'

/** The memory store keys them by id, and connect-redis gives a list in which each has its id. */
type AllSessions = Record<string, SessionData & { id?: string }>

export function deviceRoutes({ store, sessions }: Storage): Router {
  const readAll = (): Promise<AllSessions> =>
    new Promise((resolve, reject) => {
      sessions.all?.((error: Error | null, all) => (error ? reject(error) : resolve(all as AllSessions)))
    })

  return devices(store, {
    // The demo has few sessions, so it reads them all. A real app keeps each user's ids in its database.
    idsOf: async (userId) =>
      Object.entries(await readAll())
        .filter(([, session]) => session.userId === userId)
        .map(([key, session]) => session.id ?? key),
    destroy: promisify(sessions.destroy.bind(sessions)),
  })
}
