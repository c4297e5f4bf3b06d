// Holds the tokens of the page's user, from one login to the next, and tells the machine what becomes of them.
import type { EndCause } from '../../protocol'
import type { Effects } from '../machine/types'
import type { Settings } from '../options'
import { userOf } from '../session/claims'
import type { Signer } from '../session/dpop'
import { type Family, type Login, openFamily } from '../session/family'
import type { Session } from '../session/session'
import type { OpenLogins } from './revocation'
import type { Runner } from './runner'
import { freshWhileInUse } from './activity'

export interface Keeper extends Pick<Effects, 'open' | 'replace' | 'close'> {
  session(): Promise<Session> | undefined
  /** Brings the claims and scopes up to date, as far as that can be done without the session. */
  refresh(): Promise<void>
  /** The page's latest, even if its login has ended. It tells the server whose session a logout may end. */
  refreshToken(): string | undefined
}

/** What the page holds from a user's sign-in to their sign-out. */
interface Held {
  login: Login
  session: Promise<Session>
  endedBy?: EndCause
}

export function loginKeeper(
  settings: Settings,
  runner: Runner,
  logins: OpenLogins,
  getSigner: () => Promise<Signer>,
): Keeper {
  let held: Held | undefined
  const live = (): Held | undefined => (held?.endedBy ? undefined : held)
  const withFamily = async (use: (family: Family) => unknown, { session }: Partial<Held> = live() ?? {}): Promise<void> =>
    void (session && (await use((await session).family)))
  const noteTokens = freshWhileInUse(settings, (withinMs) => withFamily((family) => family.freshen(withinMs)))

  function note(own: Held, login: Login): void {
    own.login = login
    logins.note(login)
    noteTokens(login.tokens)
  }

  async function sessionOf(login: Login, own: () => Held): Promise<Session> {
    function onTokens(next: Login): void {
      if (own().endedBy || next.clientId !== own().login.clientId) return
      note(own(), next)
      runner.send('refreshed', { user: userOf(next.tokens.access_token) })
    }

    /** The machine replaces the login or ends it, so there is never one to return. */
    async function onExpiry(): Promise<undefined> {
      const { clientId } = own().login
      const isStillHeld = (): boolean => !own().endedBy && own().login.clientId === clientId
      const { error } = await runner.run(() => isStillHeld() && runner.send('expired', {}))
      if (error && isStillHeld()) throw error
      await withFamily(() => undefined, own())
      return undefined
    }

    const onEnd = (reason: EndCause): void => void (own().endedBy ?? runner.send('ended', { reason }))
    const signer = await getSigner()
    const family = await openFamily(login, onExpiry, onTokens, onEnd, settings.maxLanes)

    function endIfLoggedOut(): Error | undefined {
      runner.checkMarks()
      const { endedBy } = own()
      return endedBy && family.end(endedBy)
    }
    return { family, signer, tokenType: login.tokens.token_type, settings, endIfLoggedOut }
  }

  function close(reason: EndCause): void {
    const own = live()
    if (!own) return
    own.endedBy = reason
    void withFamily(async (family) => {
      family.end(reason)
      await family.idle()
      // A logout or a theft does not wait for the calls in flight, and has revoked it already.
      if (reason === 'expiry' || reason === 'revocation') await logins.revoke(own.login.clientId)
    }, own)
  }

  return {
    session: () => live()?.session,
    refresh: () => withFamily((family) => family.freshen(Infinity)),
    refreshToken: () => held?.login.tokens.refresh_token,
    close,

    open(login) {
      close('expiry')
      const own: Held = { login, session: sessionOf(login, () => own) }
      held = own
      note(own, login)
      logins.revokeOldOrphans()
    },

    replace(login, hasExpired) {
      const own = live()
      if (!own) return
      const { clientId } = own.login
      note(own, login)
      if (hasExpired) logins.forget(clientId)
      void withFamily((family) => family.replace(login)).then(() => logins.revoke(clientId))
    },
  }
}
