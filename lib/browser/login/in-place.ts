// A silent login that asks for its code with a fetch, so that the page stays as it is.
import { SILENT_PATH } from '../../protocol'
import { unavailable, warn } from '../errors'
import { type Attempt, Motive } from '../machine/types'
import type { BrowserMemory } from '../memory/browser-memory'
import type { Authorization } from '../memory/tab-memory'
import type { Settings } from '../options'
import { askPaced } from '../session/own-requests'
import type { BeginLogin } from './authorization-request'

// One try may lose its answer, and the next then finds its id spent. The third has a new id.
const MAX_TRIES = 3

/** The error is `interaction_required` where only a redirect can work: the cookie is withheld, or the server is 0.1.0. */
export async function authorizeInPlace(
  settings: Settings,
  beginLogin: BeginLogin,
  browser: BrowserMemory,
  { motive, scope }: Attempt,
): Promise<Authorization> {
  const url = settings.endpoints + SILENT_PATH
  // A 0.1.0 server lacks this endpoint, which across origins looks like a lost answer. A stored handle
  // proves a newer server.
  const hasEndpoint = motive === Motive.renew || Object.keys({ ...browser.read().handles }).length > 0
  // By the time that a login expires, so has the id that came with the page.
  let isRetry = motive === Motive.expiry

  for (let tries = 1; ; tries++) {
    const login = { grant: 'code', returnTo: '', isSilent: true, isRetry } as const
    const [pending, parameters, spendId] = await beginLogin(login, scope)
    const { status, fields, msToWait } = await askPaced(
      url,
      { credentials: 'include', redirect: 'error' },
      parameters,
    )

    if (fields.state !== pending.state) {
      const isLost = !status && (hasEndpoint || !navigator.onLine)
      if (isLost && tries === 1) continue
      // Over quota, banned, down or offline: a redirect would fare no better, and would take the page away.
      const isDown = isLost || status === 429 || (status >= 500 && status !== 501) || msToWait() > 0
      if (isDown || motive === Motive.renew) throw unavailable(url, fields.error)
      return [pending, { iss: settings.issuer, error: 'interaction_required' }]
    }

    const { error } = fields
    if (error !== 'interaction_required') spendId()
    if (motive !== Motive.load && (error === 'interaction_required' || error === 'consent_required'))
      warn(`only login() can use the session (${error})`)
    // A page that has been open long, or that came from a cache, holds an id that is of no use.
    isRetry = error === 'unauthorized_client'
    if (!isRetry || tries === MAX_TRIES) return [pending, fields]
  }
}
