// Decides how a page gets signed in: from a callback, silently, or by leaving for the login page.
import type { Client } from '../client'
import { isUnavailable, loginFailed } from '../errors'
import { type LoginRequest, tabMemory } from '../memory/tab-memory'
import { checkReturnTo, type GrantType, type Settings } from '../options'
import type { Session } from '../session/session'
import { sleep } from '../support/waiting'
import type { Authorization } from './authorization-request'
import { answerIn, restorePage, showUrl } from './callback'
import { authorizeInPlace } from './in-place'
import { loginKeeper } from './keeper'
import { checkNotIntercepted, loginUrl, pageLoad, untilBack } from './leaving'
import { logOut } from './logout'
import type { Status } from './status'

export interface Flow extends Pick<Client, 'init' | 'login' | 'logout'> {
  session(): Session | undefined
  /** Waits for `init()`, whose failure is for its own caller to see. */
  started(signal?: AbortSignal): Promise<unknown>
}

// More than one, for someone who reloads impatiently. Few, in case the answer never reaches us.
const MAX_SILENT_TRIES = 3
const MAX_LOGOUT_MS = 30_000

export function signInFlow(settings: Settings, status: Status): Flow {
  const memory = tabMemory(settings)
  const keeper = loginKeeper(settings, memory, status)
  const { shared, marks } = keeper
  let starting: Promise<void> | undefined
  let leaving: Promise<unknown> | undefined
  let loggingOut: Promise<unknown> | undefined
  let isLoading = false
  let hasComeBack = pageLoad()?.type === 'back_forward'
  addEventListener('pageshow', ({ persisted }) => (hasComeBack ||= persisted))

  async function leave(request: LoginRequest, replacesPage = true): Promise<void> {
    await (leaving ??= loginUrl(settings, memory, request)
      .then((url) => location[replacesPage ? 'replace' : 'assign'](url))
      .finally(() => (leaving = undefined)))
    await untilBack()
  }

  async function finish(authorization: Authorization, grant: GrantType, seenMarks: string): Promise<void> {
    const [pending, { error, iss }] = authorization
    if (iss !== settings.issuer) throw loginFailed('issuer_mismatch')
    const refusal = error ? undefined : await keeper.open(authorization, grant, seenMarks)
    // The id was stale, or the answer to a fragment token was lost. Either way, another can be had.
    const mayRetry = error === 'unauthorized_client' || refusal?.reason === 'retransmitted'
    if (mayRetry && !pending.isRetry) return leave({ ...pending, isRetry: true })
    if (error && pending.isSilent) return keeper.signedOut('expiry', true)
    const failure = error ?? refusal?.error
    if (failure) throw loginFailed(failure)
  }

  async function signInSilently(grant: GrantType, seenMarks = ''): Promise<void> {
    const authorization = !marks.hasNew(seenMarks) && (await authorizeInPlace(settings, memory))
    if (authorization) return finish(authorization, grant, seenMarks)
    if (marks.hasNew(seenMarks)) return keeper.signedOut('logout')

    const { silentTries = 0 } = memory.read()
    if (silentTries >= MAX_SILENT_TRIES) return keeper.signedOut('expiry', true)
    memory.update({ signedInBy: grant, seenMarks, silentTries: silentTries + 1 })
    await leave({ returnTo: location.href, grant, isSilent: true })
  }

  async function start(): Promise<void> {
    checkNotIntercepted(settings)
    const { pending, signedInBy, seenMarks = '' } = memory.read()
    const others = shared.read()
    // A router that started first may have changed the URL already.
    const answer = answerIn(settings) ?? (pending && answerIn(settings, pageLoad()?.name))
    if (!answer) {
      if (settings.staySignedIn && others.seenMarks && !marks.hasNew(others.seenMarks))
        return signInSilently(signedInBy ?? settings.grant, marks.current())
      return signedInBy && signInSilently(signedInBy, seenMarks)
    }

    if (pending ? pending.state !== answer.state : others.isHalted) {
      showUrl(settings.redirectUri)
      throw loginFailed('state_mismatch')
    }
    memory.update({ pending: undefined })
    const tellRouter = restorePage(settings, pending ?? { returnTo: others.returnTo ?? settings.appRoot })
    const finishing = pending
      ? // A login that the person went through stands, whatever logout came before its end.
        finish([pending, answer], pending.grant, pending.isSilent ? seenMarks : marks.current())
      : // Another tab began this login, as with a magic link. Its code is of no use here, but the session is.
        signInSilently(settings.grant, marks.current())
    return finishing.finally(tellRouter)
  }

  const started = (signal?: AbortSignal): Promise<unknown> =>
    new Promise((resolve) => {
      signal?.addEventListener('abort', resolve)
      Promise.resolve(signal?.aborted || starting).then(resolve, resolve)
    })

  return {
    session: () => keeper.session,
    started,

    init: () =>
      (starting ??= start()
        .catch((error: unknown) => {
          if (isUnavailable(error)) starting = undefined
          throw error
        })
        .finally(() => {
          // What the app does straight after this, it does by itself.
          isLoading = true
          setTimeout(() => (isLoading = false))
        })),

    async login({ returnTo = location.href, grant = settings.grant, prompt, loginHint, maxAge } = {}) {
      const target = checkReturnTo('login', returnTo)
      checkNotIntercepted(settings)
      const { userActivation } = navigator as Partial<Navigator>
      const isUnasked = isLoading || userActivation?.isActive === false
      // An app that signs in whenever it is signed out must not undo a logout that is still at work.
      await loggingOut
      prompt ??= marks.isSessionEnding() ? 'login' : undefined

      // Back from the login page must not lead to it again. A page that leaves unasked gives up its place in
      // the history, and one that the person has come back to stays.
      const { pending } = memory.read()
      if (isUnasked && pending && !pending.isSilent && hasComeBack) {
        setTimeout(() => (hasComeBack = false))
        throw loginFailed('cancelled')
      }
      hasComeBack = false
      shared.update({ isHalted: undefined, returnTo: target })

      await leave({ returnTo: target, grant, prompt, loginHint, maxAge }, isUnasked)
    },

    logout(options) {
      const done = logOut(settings, keeper, started, options)
      // Not every browser tells of a navigation that was stopped.
      loggingOut = Promise.race([done.catch(() => undefined), sleep(MAX_LOGOUT_MS)])
      return done
    },
  }
}
