// The client's sign-in functions. Each sends the machine an event, and waits for the state that answers it.
import type { Client } from '../client'
import { ClientError, isUnavailable } from '../errors'
import type { State } from '../machine/types'
import { MAX_LOGOUT_MS } from '../memory/logout-marks'
import { checkLoginOptions, checkLogoutOptions, checkRenewOptions, type Settings } from '../options'
import type { Session } from '../session/session'
import { sleep } from '../support/waiting'
import { answerIn } from './callback'
import { signInEffects } from './effects'
import { checkNotIntercepted, isFramed, pageLoad } from './leaving'
import { machineRunner } from './runner'
import type { Status } from './status'

export interface Flow extends Pick<Client, 'init' | 'login' | 'renew' | 'logout'> {
  /** The session that a call is to be made in, or nothing if the call may go out with no token. */
  sessionFor: (signal?: AbortSignal) => Promise<Session | undefined>
}

/** The refusals that `renew()` expects. Any other is a mistake that the app should hear of. */
const NO_USABLE_SESSION = ['login_required', 'interaction_required', 'consent_required', 'access_denied']
// How long `login()` gives another tab to end the session, before it asks for the login page regardless.
const PATIENCE_MS = 5000
const POLL_MS = 100

function throwAny({ error }: Pick<State, 'error'>): void {
  if (error) throw error
}

export function signInFlow(settings: Settings, status: Status): Flow {
  const runner = machineRunner(settings, status, () => effects)
  const effects = signInEffects(settings, runner)
  const { tab, marks } = runner
  const renewals = new Map<string, Promise<boolean>>()
  let initResult: Promise<void> | undefined
  // A call to `login()` in the task in which `init()` settled is the app's own doing, and not a person's.
  let hasInitJustSettled = false

  addEventListener('pageshow', ({ persisted }) => persisted && runner.send('cameBack', {}))
  addEventListener('online', () => runner.send('retry', {}))
  runner.send('loaded', { isReload: pageLoad()?.type === 'reload' })

  async function start(): Promise<void> {
    checkNotIntercepted(settings)
    const settled = await runner.run(() => {
      const { pending } = tab.read()
      // A router that started first may have changed the URL already.
      const answer = answerIn(settings, pending) ?? (pending && answerIn(settings, pending, pageLoad()?.name))
      runner.send('init', { answer })
    })
    throwAny(settled)
  }

  const init = (): Promise<void> =>
    (initResult ??= start()
      .catch((error: unknown) => {
        if (isUnavailable(error)) initResult = undefined
        throw error
      })
      .finally(() => {
        hasInitJustSettled = true
        setTimeout(() => (hasInitJustSettled = false))
      }))

  async function renew(key: string, scope: string | undefined, seenMarks: string): Promise<boolean> {
    const { error } = await runner.run(() => {
      // Calls that wait together share one login. A later call needs its own, as the session may have changed.
      queueMicrotask(() => renewals.delete(key))
      runner.send('renew', { scope, seenMarks })
    })
    if (!error) return status.state.isSignedIn
    if (!NO_USABLE_SESSION.includes((error as ClientError).reason ?? '')) throw error
    await effects.refresh().catch((failure: unknown) => status.user && throwAny({ error: failure as Error }))
    return status.state.isSignedIn
  }

  const loggedOut = (): Promise<State> => runner.until(({ name }) => name !== 'signingOut')

  return {
    init,

    async login(options) {
      const { inFrame, ...request } = checkLoginOptions(settings, options)
      checkNotIntercepted(settings)
      const here = location.href
      const { userActivation } = navigator as Partial<Navigator>
      const isUnasked = hasInitJustSettled || userActivation?.isActive === false

      // An app that signs in whenever it is signed out must not undo a logout that is still at work.
      // Not every browser tells of a navigation that was stopped, hence the limit.
      if (runner.state().name === 'signingOut') await Promise.race([loggedOut(), sleep(MAX_LOGOUT_MS)])
      else for (let ms = 0; ms < PATIENCE_MS && marks.isSessionEnding(); ms += POLL_MS) await sleep(POLL_MS)

      if (isFramed() && !inFrame) {
        throwAny(await runner.run(() => runner.send('loginInFrame', { request })))
        if (!status.user) throw new ClientError('signed_out', 'logout')
        if (request.returnTo !== here) effects.restorePage(request)
        return
      }
      runner.send('login', { request, isUnasked })
      throwAny((await runner.until(({ trip }) => !trip.request || trip.error !== undefined)).trip)
    },

    async renew(options) {
      const { scope } = checkRenewOptions(options)
      const seenMarks = marks.read().join()
      const key = JSON.stringify([scope, seenMarks])
      const result = renewals.get(key) ?? renew(key, scope, seenMarks)
      renewals.set(key, result)
      return result
    },

    async logout(options) {
      let returnTo: string | undefined
      try {
        returnTo = checkLogoutOptions(settings, options)
      } finally {
        // A mistake in the options must not leave anyone signed in.
        runner.send('logout', { returnTo })
        throwAny(await loggedOut())
      }
    },

    async sessionFor(signal) {
      // A tab that is signed in must not be taken for anonymous because a call came before `init()`.
      if (runner.state().name === 'new') init().catch(() => undefined)
      if (runner.state().name === 'unreachable') runner.send('retry', {})
      // Another attempt may begin as soon as one has settled.
      let settled = runner.state()
      while (runner.state().name === 'signingIn' && settled.name !== 'unreachable') {
        signal?.throwIfAborted()
        await new Promise((resolve) => {
          signal?.addEventListener('abort', resolve)
          void runner.until(({ name }) => name !== 'signingIn').then((state) => resolve((settled = state)))
        })
      }
      signal?.throwIfAborted()

      if (status.user) return effects.session()
      const { name, reason, error } = settled
      if (name === 'unreachable') throwAny({ error })
      if (name === 'stranded' || settings.credentialsRequired) throw new ClientError('signed_out', reason)
      return undefined
    },
  }
}
