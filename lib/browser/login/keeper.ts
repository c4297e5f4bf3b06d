// Holds the tokens of the page's user, from one login to the next, and tells the machine what becomes of them.
import type { EndCause } from '../../protocol'
import { throwAny } from '../errors'
import { refreshed } from '../machine/outcomes'
import { expired } from '../machine/signing-in'
import { ended } from '../machine/signing-out'
import type { Settings } from '../options'
import { userOf } from '../session/claims'
import type { Signer } from '../session/dpop'
import { type Family, type Login, openFamily } from '../session/family'
import type { Session } from '../session/session'
import { freshWhileInUse } from './activity'
import type { OpenLogins } from './revocation'
import type { Runner } from './runner'

export interface Keeper {
  hold(login: Login): void
  close(reason: EndCause): void
  session(): Promise<Session> | undefined
  freshen(withinMs: number): Promise<void>
  /** The page's latest, even if its login has ended. It tells the server whose session a logout may end. */
  refreshToken(): string | undefined
}

export function loginKeeper(
  settings: Settings,
  { send, current, inTurn }: Runner,
  logins: OpenLogins,
  signing: Signer | Promise<Signer>,
): Keeper {
  /** It lasts from a user's sign-in to their sign-out, through any number of logins. */
  let session: Promise<Session> | undefined
  let latest: Login | undefined
  let expiredLogin: Login | undefined
  const freshen = async (withinMs: number): Promise<void> => (await session)?.family.freshen(withinMs)
  const keepFresh = freshWhileInUse(settings, freshen)

  function note(login: Login): void {
    latest = login
    logins.note(login)
    keepFresh(login.tokens)
  }

  async function openSession(login: Login, isHeld: () => boolean): Promise<Session> {
    function onTokens(next: Login): void {
      if (!isHeld()) return
      note(next)
      send(refreshed, userOf(next.tokens.access_token))
    }

    /** The machine replaces the login or ends it, so there is never one to return. */
    async function onExpiry(): Promise<undefined> {
      const own = (expiredLogin = latest)
      throwAny(await inTurn(() => isHeld() && latest === own && send(expired)))
      return undefined
    }

    const onEnd = (reason: EndCause): unknown => isHeld() && send(ended, reason)
    const signer = await signing
    const family = await openFamily(login, onExpiry, onTokens, onEnd, settings.maxLanes)

    function endIfLoggedOut(): Error | undefined {
      const { reason = 'expiry' } = current()
      return isHeld() ? undefined : family.end(reason)
    }
    return { family, signer, tokenType: login.tokens.token_type, settings, endIfLoggedOut }
  }

  /** Takes the latest login out of use in the given way, and revokes it when that is done. */
  async function retire(takeOut: (family: Family) => Promise<void>): Promise<void> {
    const login = latest
    if (!session || !login) return
    await takeOut((await session).family)
    if (login === expiredLogin) logins.forget(login.clientId)
    else await logins.revoke(login.clientId)
  }

  return {
    session: () => session,
    freshen,
    refreshToken: () => latest?.tokens.refresh_token,

    hold(login) {
      void retire((family) => family.replace(login))
      const own: Promise<Session> = (session ??= openSession(login, () => session === own))
      note(login)
    },

    close(reason) {
      void retire((family) => {
        family.end(reason)
        return family.idle()
      })
      session = undefined
    },
  }
}
