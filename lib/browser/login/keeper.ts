// Holds a page's login from its first tokens to its end, and keeps the other tabs in step with it.
import type { EndCause } from '../../protocol'
import { browserMemory, type BrowserMemory } from '../memory/browser-memory'
import { logoutMarks, type LogoutMarks } from '../memory/logout-marks'
import type { TabMemory } from '../memory/tab-memory'
import type { GrantType, Settings } from '../options'
import { userOf } from '../session/claims'
import { dpopSigner, noSigner, type Signer } from '../session/dpop'
import { type Login, openFamily } from '../session/family'
import { revoke } from '../session/revoke'
import type { Session } from '../session/session'
import { type GrantRefusal, tokenEndpoint } from '../session/token-endpoint'
import { type Authorization, grantOf } from './authorization-request'
import { authorizeInPlace } from './in-place'
import type { Status } from './status'

export interface Keeper {
  shared: BrowserMemory
  marks: LogoutMarks
  /** The page's latest session and login. They stay when they have ended, for `logout()` to use. */
  session?: Session
  login?: Login
  /** Trades an answer for tokens and signs in, unless there has been a logout since `seenMarks`. */
  open(authorization: Authorization, grant: GrantType, seenMarks: string): Promise<GrantRefusal | undefined>
  /** Records that this page is signed out. With `halts`, no other tab signs in unasked either. */
  signedOut(reason: EndCause, halts?: boolean): void
}

export function loginKeeper(settings: Settings, memory: TabMemory, status: Status): Keeper {
  const shared = browserMemory(settings)
  const marks = logoutMarks(settings, endIfLoggedOut)
  const keeper: Keeper = { shared, marks, open, signedOut }
  let seen = ''

  const revokeLogin = (login?: Login): void =>
    void (login && revoke(settings, [login.clientId, login.tokens.refresh_token]))

  /** Gives the error for calls to fail with, if there has been a logout in any tab. */
  function endIfLoggedOut(): Error | undefined {
    if (!marks.hasNew(seen)) return undefined
    if (status.user) revokeLogin(keeper.login)
    return keeper.session?.family.end('logout')
  }

  function signedOut(reason: EndCause, halts?: boolean): void {
    memory.update({ signedInBy: undefined, silentTries: 0 })
    if (halts) shared.update({ seenMarks: undefined, isHalted: 1 })
    status.set(undefined, reason)
  }

  function onTokens(login: Login): void {
    shared.setHandle(login.clientId, login.tokens.revocation_handle)
    keeper.login = login
    status.set(userOf(login.tokens.access_token))
  }

  function onEnd(reason: EndCause): void {
    signedOut(reason, reason === 'theft' || reason === 'revocation')
    // The server may not know yet.
    if (reason === 'theft') revokeLogin(keeper.login)
  }

  async function redeem(authorization: Authorization, signer: Signer): Promise<Login | GrantRefusal> {
    const { clientId } = authorization[0]
    const requestTokens = tokenEndpoint(settings, clientId, signer)
    const tokens = await requestTokens(grantOf(settings, authorization))
    return 'error' in tokens ? tokens : { clientId, tokens, requestTokens }
  }

  /** Never by redirect, which would lose what the person has typed. */
  async function renew(signer: Signer): Promise<Login | undefined> {
    if (!settings.staySignedIn || endIfLoggedOut() || shared.read().isHalted) return undefined
    // A lost answer looks like a server that has no such endpoint, hence two tries.
    const authorization =
      (await authorizeInPlace(settings, memory, true)) ?? (await authorizeInPlace(settings, memory, true))
    const next = authorization?.[1].code && (await redeem(authorization, signer))
    if (!next || 'error' in next) return undefined
    // The calls that wait were made by one user, and must never be sent as another.
    if (!endIfLoggedOut() && userOf(next.tokens.access_token).id === status.user?.id) return next
    revokeLogin(next)
    return undefined
  }

  async function open(
    authorization: Authorization,
    signedInBy: GrantType,
    seenMarks: string,
  ): Promise<GrantRefusal | undefined> {
    // If the page is reloaded or the network fails now, a silent login can pick up from here.
    memory.update({ signedInBy, seenMarks })
    const signer = settings.dpop ? await dpopSigner() : noSigner
    const login = await redeem(authorization, signer)
    if ('error' in login) return login
    const family = await openFamily(login, () => renew(signer), onTokens, onEnd)
    seen = seenMarks
    keeper.login = login
    keeper.session = { family, signer, tokenType: login.tokens.token_type, settings, endIfLoggedOut }
    if (endIfLoggedOut()) {
      revokeLogin(login)
      return undefined
    }

    memory.update({ silentTries: 0 })
    // A reload must not undo what a theft or a revocation in another tab has stopped.
    if (!shared.read().isHalted) shared.update({ seenMarks, returnTo: undefined })
    onTokens(login)
    return undefined
  }

  // The tokens go with the page, so there is nothing left for a logout to end.
  addEventListener(
    'pagehide',
    ({ persisted }) => !persisted && keeper.login && shared.setHandle(keeper.login.clientId),
  )

  return keeper
}
