// The client's sign-in functions. Each sends the machine an event, and waits for the state that answers it.
import type { Client } from '../client'
import { ClientError, isUnavailable, loginFailed, throwAny } from '../errors'
import { isSettled } from '../machine'
import * as signingIn from '../machine/signing-in'
import { loaded, logout } from '../machine/signing-out'
import { cameBack, login } from '../machine/trips'
import type { State } from '../machine/types'
import { hasNewMark, MAX_LOGOUT_MS } from '../memory/logout-marks'
import { checkLoginOptions, checkLogoutOptions, checkRenewOptions, type Settings } from '../options'
import type { Session } from '../session/session'
import { sleep } from '../support/waiting'
import { answerIn, restorePage } from './callback'
import { effectPerformer } from './effects'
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

export function signInFlow(settings: Settings, status: Status): Flow {
  const runner = machineRunner(settings, ({ user, reason }, effects) => {
    status.set(user, reason)
    perform(effects)
  })
  const { tab, marks, current, send, until, inTurn } = runner
  const { perform, keeper, leaving, loggingOut } = effectPerformer(settings, runner)
  const renewals = new Map<string, Promise<State>>()
  let initResult: Promise<void> | undefined
  // A call to `login()` in the task in which `init()` settled is the app's own doing, and not a person's.
  let hasInitJustSettled = false

  addEventListener('pageshow', ({ persisted }) => persisted && send(cameBack, true))
  addEventListener('online', () => send(signingIn.retry))
  send(loaded, pageLoad()?.type === 'reload')

  function sendInit(): void {
    const { pending } = tab.read()
    // A router that started first may have changed the URL already.
    send(
      signingIn.init,
      answerIn(settings, pending) ?? (pending && answerIn(settings, pending, pageLoad()?.name)),
    )
  }

  async function start(): Promise<void> {
    try {
      checkNotIntercepted(settings)
      const settled = await inTurn(sendInit)
      await leaving()
      if (isUnavailable(settled.error)) initResult = undefined
      throwAny(settled)
    } finally {
      hasInitJustSettled = true
      setTimeout(() => (hasInitJustSettled = false))
    }
  }
  const init = (): Promise<void> => (initResult ??= start())

  const renew: Flow['renew'] = async (options) => {
    const { scope } = checkRenewOptions(options)
    const seenMarks = marks.read().join()
    // Calls that wait together share one login. A later call needs its own, as the session may have changed.
    const key = JSON.stringify([scope, seenMarks])
    const renewal =
      renewals.get(key) ??
      inTurn(() => {
        queueMicrotask(() => renewals.delete(key))
        send(signingIn.renew, scope, seenMarks)
      })
    renewals.set(key, renewal)

    const { error } = await renewal
    if (error) {
      if (!(error instanceof ClientError && NO_USABLE_SESSION.includes(error.reason ?? ''))) throw error
      // Without the session, a refresh still brings what the server can look up by itself.
      await keeper.freshen(Infinity).catch((error: unknown) => status.user && throwAny({ error }))
    }
    return status.state.isSignedIn
  }

  return {
    init,
    renew,

    async login(options) {
      const request = { ...checkLoginOptions(settings, options), seenMarks: marks.read().join() }
      const { scope, prompt, maxAge, inFrame } = request
      checkNotIntercepted(settings)
      const { userActivation } = navigator as Partial<Navigator>
      const isUnasked = hasInitJustSettled || userActivation?.isActive === false

      // Login pages refuse to be shown in another origin's frame, so only a session that exists can be used.
      if (isFramed() && !inFrame) {
        if (prompt || maxAge !== undefined || !(await renew({ scope })))
          throw loginFailed('framed', 'sign in outside the frame, then call renew()')
        if (options?.returnTo) restorePage(settings, tab, request)()
        return
      }

      // An app that signs in whenever it is signed out must not undo a logout that is still at work.
      // Not every browser tells of a navigation that was stopped, hence the limit.
      if (current().name === 'signingOut') await Promise.race([until(isSettled), sleep(MAX_LOGOUT_MS)])
      else for (let ms = 0; ms < PATIENCE_MS && marks.isSessionEnding(); ms += POLL_MS) await sleep(POLL_MS)

      send(login, request, isUnasked)
      const settled = await until(({ attempt }) => attempt?.cause !== 'login')
      if (hasNewMark(marks.read(), request.seenMarks)) throw loginFailed('cancelled')
      throwAny(settled)
      await leaving()
    },

    async logout(options) {
      let returnTo: string | undefined
      try {
        returnTo = checkLogoutOptions(settings, options)
      } finally {
        // A mistake in the options must not leave anyone signed in.
        send(logout, returnTo)
        await loggingOut()
      }
    },

    async sessionFor(signal) {
      signal?.throwIfAborted()
      // A tab that is signed in must not be taken for anonymous because a call came before `init()`.
      if (current().name === 'new') init().catch(() => undefined)
      if (current().name === 'unreachable') send(signingIn.retry)
      if (current().name === 'signingIn')
        await new Promise((resolve) => {
          signal?.addEventListener('abort', resolve)
          void until(({ name }) => name !== 'signingIn').then(resolve)
        })
      signal?.throwIfAborted()

      const { name, user, reason, error } = current()
      if (user) return keeper.session()
      if (name === 'unreachable' || name === 'signingIn')
        throw error && isUnavailable(error) ? error : new ClientError('unavailable')
      if (name === 'stranded' || settings.credentialsRequired) throw new ClientError('signed_out', reason)
      return undefined
    },
  }
}
