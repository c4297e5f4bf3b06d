import { createHash } from 'node:crypto'
import { type Request, Router } from 'express'
import { listLogins, type LiveLogin, revokeLogins, type Store } from 'express-spa-guard'

/** Your own sessions. Keep a table of their ids for each user, and add to it at sign-in. */
export interface Sessions {
  idsOf(userId: string): Promise<string[]>
  destroy(sessionId: string): Promise<void>
}

export const labelOf = (sessionId: string): string =>
  `sha256-${createHash('sha256').update(sessionId).digest('base64url')}`

/** Mount it behind `apiGuard`. */
export function devices(store: Store, sessions: Sessions): Router {
  const router = Router()
  const sessionOf = (req: Request, logins: LiveLogin[]): string | null | undefined =>
    logins.find(({ loginId }) => loginId === req.auth.payload.fam)?.session

  async function endSessions(userId: string, isChosen: (label: string) => boolean): Promise<void> {
    for (const id of await sessions.idsOf(userId)) if (isChosen(labelOf(id))) await sessions.destroy(id)
  }

  router.get('/', async (req, res) => {
    const logins = await listLogins({ store, userId: req.auth.userId })
    const current = sessionOf(req, logins)
    const latest = logins.filter((login) => login === logins.find(({ session }) => session === login.session))
    res.json(latest.map((login) => ({ ...login, isCurrent: login.session === current })))
  })

  router.delete('/others', async (req, res) => {
    const { userId } = req.auth
    const current = sessionOf(req, await listLogins({ store, userId }))
    if (!current) return void res.status(409).json({ error: 'Reload the page, and try again.' })
    await endSessions(userId, (label) => label !== current)
    await revokeLogins({ store, userId, exceptSessionId: current })
    res.status(204).end()
  })

  router.delete('/:session', async (req, res) => {
    const { userId } = req.auth
    await endSessions(userId, (label) => label === req.params.session)
    await revokeLogins({ store, userId, sessionId: req.params.session })
    res.status(204).end()
  })

  return router
}
