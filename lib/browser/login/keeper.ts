// Holds a page's login from its first tokens to its end, and keeps the other tabs in step with it.
import type { EndCause } from '../../protocol'
import { ClientError } from '../errors'
import { browserMemory, type BrowserMemory } from '../memory/browser-memory'
import { logoutMarks, type LogoutMarks } from '../memory/logout-marks'
import type { TabMemory } from '../memory/tab-memory'
import type { GrantType, Settings } from '../options'
import { userOf } from '../session/claims'
import { dpopSigner, noSigner, type Signer } from '../session/dpop'
import { type Login, openFamily } from '../session/family'
import { type Revocable, revoke } from '../session/revoke'
import type { Session } from '../session/session'
import { type GrantRefusal, tokenEndpoint } from '../session/token-endpoint'
import { type Authorization, grantOf } from './authorization-request'
import { authorizeInPlace } from './in-place'
import type { Status } from './status'

export interface Keeper {
  shared: BrowserMemory
  marks: LogoutMarks
  session: () => Session | undefined
  /** What revokes this page's latest login, even once that has ended. */
  ownLogin(): Revocable | undefined
  /** Trades an answer for tokens and signs in, unless there has been a logout since `seenMarks`. */
  open(authorization: Authorization, grant: GrantType, seenMarks: string): Promise<GrantRefusal | undefined>
  /** Ends this page's login after its own `logout()`, which does the revoking. */
  signOut(): void
  /** Records that this page is signed out. With `halts`, no other tab signs in unasked either. */
  signedOut(reason: EndCause, halts?: boolean): void
}

const revocable = ({ clientId, tokens }: Login): Revocable => ({
  token: tokens.refresh_token,
  client_id: clientId,
})

export function loginKeeper(settings: Settings, memory: TabMemory, status: Status): Keeper {
  const shared = browserMemory(settings)
  const marks = logoutMarks(settings, endIfLoggedOut)
  let session: Session | undefined
  let login: Login | undefined
  let seen = ''
  let isOwnLogout = false

  function endIfLoggedOut(): ClientError | undefined {
    return session && marks.hasNew(seen) ? session.family.end('logout') : undefined
  }

  function signedOut(reason: EndCause, halts?: boolean): void {
    memory.update({ signedInBy: undefined, silentTries: 0 })
    if (halts) shared.update({ signedInBy: undefined, isHalted: 1 })
    status.set(undefined, reason)
  }

  function onTokens(next: Login): void {
    const { revocation_handle: token, access_token } = next.tokens
    shared.swapHandle(login?.clientId, token ? { token, client_id: next.clientId } : undefined)
    login = next
    status.set(userOf(access_token))
  }

  function onEnd(reason: EndCause): void {
    signedOut(reason, reason === 'theft' || reason === 'revocation')
    // The server may not know yet.
    if (login && (reason === 'theft' || (reason === 'logout' && !isOwnLogout)))
      void revoke(settings, revocable(login))
  }

  async function redeem(authorization: Authorization, signer: Signer): Promise<Login | GrantRefusal> {
    const { clientId } = authorization.pending
    const requestTokens = tokenEndpoint(settings, clientId, signer)
    const tokens = await requestTokens(grantOf(settings, authorization))
    return 'error' in tokens ? tokens : { clientId, tokens, requestTokens }
  }

  /** Never by redirect, which would lose what the person has typed. */
  async function renew(signer: Signer): Promise<Login | undefined> {
    if (!settings.staySignedIn || endIfLoggedOut() || shared.read().isHalted) return undefined
    // The page's own id has long expired. A lost answer looks like a server with no such endpoint, hence two tries.
    const authorize = (): Promise<Authorization | undefined> => authorizeInPlace(settings, memory, true)
    const authorization = (await authorize()) ?? (await authorize())
    const next = authorization?.answer.has('code') && (await redeem(authorization, signer))
    if (!next || 'error' in next) return undefined
    // The calls that wait were made by one user, and must never be sent as another.
    if (!endIfLoggedOut() && userOf(next.tokens.access_token).id === status.user?.id) return next
    void revoke(settings, revocable(next))
    return undefined
  }

  // The tokens go with the page, so there is nothing left for a logout to end.
  addEventListener('pagehide', ({ persisted }) => login && !persisted && shared.swapHandle(login.clientId))

  return {
    shared,
    marks,
    signedOut,
    session: () => session,
    ownLogin: () => login && revocable(login),

    signOut() {
      isOwnLogout = true
      memory.update({ signedInBy: undefined })
      endIfLoggedOut()
    },

    async open(authorization, signedInBy, seenMarks) {
      const signer = settings.dpop ? await dpopSigner() : noSigner
      const first = await redeem(authorization, signer)
      if ('error' in first) return first
      const family = await openFamily(first, { renew: () => renew(signer), onTokens, onEnd })
      login = first
      if (marks.hasNew(seenMarks)) return void family.end('logout')

      seen = seenMarks
      session = {
        family,
        signer,
        tokenType: first.tokens.token_type,
        renews: settings.staySignedIn,
        isApi: (url) => settings.apiOrigins.includes(new URL(url).origin),
        checkLogout() {
          const ended = endIfLoggedOut()
          if (ended) throw ended
        },
      }
      memory.update({ signedInBy, seenMarks, silentTries: 0 })
      // A reload must not undo what a theft or a revocation in another tab has stopped.
      if (!authorization.pending.isSilent || !shared.read().isHalted)
        shared.update({ signedInBy, seenMarks, isHalted: undefined, returnTo: undefined })
      onTokens(first)
      return undefined
    },
  }
}
