// Decides how a page gets signed in: from a callback, silently, or by leaving for the login page.
import type { Client } from '../client'
import { checkerFor, ClientError, isUnavailable } from '../errors'
import { type LoginRequest, tabMemory } from '../memory/tab-memory'
import { checkReturnTo, type GrantType, type Settings } from '../options'
import type { Authorization } from './authorization-request'
import { answerInUrl, restorePage, showUrl } from './callback'
import { authorizeInPlace } from './in-place'
import { type Keeper, loginKeeper } from './keeper'
import { cameBack, checkNotIntercepted, leaveFor, loginUrl } from './leaving'
import { logOut } from './logout'
import type { Status } from './status'

export interface Flow extends Pick<Client, 'init' | 'login' | 'logout'>, Pick<Keeper, 'session'> {
  /** Waits for `init()`, whose failure is for its own caller to see. */
  started(signal?: AbortSignal): Promise<unknown>
}

// More than one, for someone who reloads impatiently. Few, in case the answer never reaches us.
const MAX_SILENT_TRIES = 3

const check = checkerFor('login')

const here = (): Pick<LoginRequest, 'returnTo' | 'historyState'> => ({
  returnTo: location.href,
  historyState: history.state,
})

export function signInFlow(settings: Settings, status: Status): Flow {
  const memory = tabMemory(settings)
  const keeper = loginKeeper(settings, memory, status)
  const { shared, marks } = keeper
  let starting: Promise<void> | undefined
  let leaving: Promise<unknown> | undefined
  let loggingOut: Promise<unknown> | undefined
  let isLoading = false
  let hasComeBack = cameBack()
  addEventListener('pageshow', ({ persisted }) => (hasComeBack ||= persisted))

  async function leave(request: LoginRequest, replacesPage = true): Promise<void> {
    await (leaving ??= loginUrl(settings, memory, request)
      .then((url) => leaveFor(url, replacesPage))
      .finally(() => (leaving = undefined)))
  }

  async function finish(authorization: Authorization, grant: GrantType, seenMarks: string): Promise<void> {
    const { pending, answer } = authorization
    const error = answer.get('error')
    if (marks.hasNew(seenMarks)) return keeper.signedOut('logout')
    if (error === 'unauthorized_client' && !pending.isRetry) return leave({ ...pending, isRetry: true })
    if (error && pending.isSilent) return keeper.signedOut('expiry', true)
    if (error) throw new ClientError('login_failed', error)

    // If the page is reloaded or the network fails now, a silent login can pick up from here.
    memory.update({ signedInBy: grant, seenMarks })
    const refusal = await keeper.open(authorization, grant, seenMarks)
    // A fragment token whose answer was lost cannot be answered again, but another can be had.
    if (refusal?.reason === 'retransmitted' && !pending.isRetry && pending.returnTo)
      return leave({ ...pending, isRetry: true })
    if (refusal) throw new ClientError('login_failed', refusal.error)
  }

  async function signInSilently(grant: GrantType, seenMarks = ''): Promise<void> {
    if (marks.hasNew(seenMarks)) return keeper.signedOut('logout')
    const authorization = await authorizeInPlace(settings, memory)
    if (authorization) return finish(authorization, grant, seenMarks)

    const { silentTries = 0 } = memory.read()
    if (marks.hasNew(seenMarks)) return keeper.signedOut('logout')
    if (silentTries >= MAX_SILENT_TRIES) return keeper.signedOut('expiry', true)
    memory.update({ signedInBy: grant, seenMarks, silentTries: silentTries + 1 })
    await leave({ ...here(), grant, isSilent: true })
  }

  async function takeCallback(answer: URLSearchParams): Promise<void> {
    const { pending, signedInBy, seenMarks = '' } = memory.read()
    const others = shared.read()
    const isOurs = pending?.state === answer.get('state')
    // Another tab began this login, as with a magic link. Its code is of no use here, but the session is.
    const isAnotherTabs = !pending && !others.isHalted && !marks.hasNew(others.seenMarks)
    if (!isOurs && !isAnotherTabs) {
      showUrl(settings.redirectUri)
      throw new ClientError('login_failed', 'state_mismatch')
    }

    memory.update({ pending: undefined })
    const tellRouter = restorePage(settings, pending ?? { returnTo: others.returnTo ?? settings.appRoot })
    try {
      if (!pending) return await signInSilently(settings.grant, marks.current())
      if (answer.get('iss') !== settings.issuer) throw new ClientError('login_failed', 'issuer_mismatch')
      if (pending.isSilent && !signedInBy) return keeper.signedOut('logout')
      // A login that the person went through stands, whatever logout came before its end.
      await finish({ pending, answer }, pending.grant, pending.isSilent ? seenMarks : marks.current())
    } finally {
      tellRouter()
    }
  }

  async function start(): Promise<void> {
    checkNotIntercepted(settings)
    const answer = answerInUrl(settings)
    if (answer) return takeCallback(answer)
    const [tab, others] = [memory.read(), shared.read()]
    if (settings.staySignedIn && others.signedInBy && !marks.hasNew(others.seenMarks))
      return signInSilently(tab.signedInBy ?? others.signedInBy, marks.current())
    if (tab.signedInBy) return signInSilently(tab.signedInBy, tab.seenMarks)
  }

  const started = (signal?: AbortSignal): Promise<unknown> =>
    new Promise((resolve) => {
      signal?.addEventListener('abort', resolve)
      Promise.resolve(signal?.aborted || starting).then(resolve, resolve)
    })

  return {
    session: keeper.session,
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
      check(
        maxAge === undefined || (Number.isInteger(maxAge) && maxAge >= 0),
        'maxAge',
        'must be whole seconds',
      )
      checkNotIntercepted(settings)
      const { userActivation } = navigator as Partial<Navigator>
      const isUnasked = isLoading || userActivation?.isActive === false
      // An app that signs in whenever it is signed out must not undo a logout that is still at work.
      await loggingOut
      prompt ??= marks.isSessionEnding() ? 'login' : undefined

      // Back from the login page must not lead to it again. A page that leaves unasked gives up its place in
      // the history, and one that the person has come back to stays.
      const { pending } = memory.read()
      if (isUnasked && !leaving && pending && !pending.isSilent && hasComeBack) {
        memory.update({ pending: undefined })
        throw new ClientError('login_failed', 'cancelled')
      }
      // Lets another tab finish this login, yet revives none that was logged out.
      const signedInBy = marks.hasNew(shared.read().seenMarks) ? undefined : shared.read().signedInBy
      shared.update({ signedInBy, seenMarks: marks.current(), isHalted: undefined, returnTo: target })
      const place = target === location.href ? here() : { returnTo: target }
      await leave({ ...place, grant, prompt, loginHint, maxAge }, isUnasked)
    },

    logout(options = {}) {
      const done = logOut(settings, keeper, started, options)
      loggingOut = done.catch(() => undefined)
      return done
    },
  }
}
