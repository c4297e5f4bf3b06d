// The client's sign-in functions. Each sends the machine an event, and waits for the state that answers it.
import type { Client } from '../client'
import { ClientError, isUnavailable, loginFailed, throwAny } from '../errors'
import * as signingIn from '../machine/signing-in'
import { loaded, logout } from '../machine/signing-out'
import { cameBack, login } from '../machine/trips'
import { Motive, Phase, type State } from '../machine/types'
import { hasNewMark, MAX_LOGOUT_MS } from '../memory/logout-marks'
import { checkLoginOptions, checkLogoutOptions, checkRenewOptions, type Settings } from '../options'
import type { SessionFor } from '../session/session'
import { ignore, sleep } from '../support/waiting'
import { answerIn, restorePage } from './callback'
import { effectPerformer, type Work } from './effects'
import { checkNotIntercepted, isFramed, pageLoad } from './leaving'
import { machineRunner } from './runner'

export type Flow = Pick<Client, 'init' | 'login' | 'renew' | 'logout'>

/** The refusals that `renew()` expects. Any other is a mistake that the app should hear of. */
const NO_USABLE_SESSION: unknown[] = [
  'login_required',
  'interaction_required',
  'consent_required',
  'access_denied',
]
// How long `login()` gives another tab to end the session, before it asks for the login page regardless.
const PATIENCE_MS = 5000
const POLL_MS = 100

export function signInFlow(settings: Settings, show: (state: State) => void): [Flow, SessionFor] {
  const runner = machineRunner(settings, (state, effects) => {
    show(state)
    perform(effects)
  })
  const { tab, marks, current, feed, until, inTurn } = runner
  const work: Work = {}
  const perform = effectPerformer(settings, runner, work)
  const renewals = new Map<string, Promise<State>>()
  let initResult: Promise<void> | undefined
  // A call to `login()` in the task in which `init()` settled is the app's own doing, and not a person's.
  let hasInitJustSettled = false

  addEventListener('pageshow', ({ persisted }) => persisted && feed(cameBack, true))
  addEventListener('online', () => feed(signingIn.retry))
  // Tokens are refreshed only when a call needs one, and a page that is closing cannot wait for that.
  // So with `staySignedIn` they are kept fresh while a person uses the page. A page left alone goes idle.
  if (settings.staySignedIn)
    for (const type of ['keydown', 'input', 'pointerdown'])
      addEventListener(type, ({ isTrusted }) => isTrusted && work.session?.freshenWhenDue(), true)
  feed(loaded, pageLoad()?.type === 'reload')

  function sendInit(): void {
    const { pending } = tab.read()
    // A router that started first may have changed the URL already.
    feed(
      signingIn.init,
      answerIn(settings, pending) ?? (pending && answerIn(settings, pending, pageLoad()?.name)),
    )
  }

  async function start(): Promise<void> {
    try {
      checkNotIntercepted(settings)
      const { failure } = await inTurn(sendInit)
      await work.leaving
      if (isUnavailable(failure)) initResult = undefined
      throwAny(failure)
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
        feed(signingIn.renew, scope, seenMarks)
      })
    renewals.set(key, renewal)

    const { failure } = await renewal
    if (failure) {
      if (!(failure instanceof ClientError && NO_USABLE_SESSION.includes(failure.reason))) throw failure
      // Without the session, a refresh still brings what the server can look up by itself.
      await work.session?.forceRefresh().catch((error: unknown) => current().user && throwAny(error as Error))
    }
    return Boolean(current().user)
  }

  /**
   * An app that signs in whenever it is signed out must not undo a logout that is still at work.
   * Not every browser tells of a navigation that was stopped, hence a limit even for this tab's own.
   */
  function patienceMs(): number {
    if (current().phase === Phase.signingOut) return MAX_LOGOUT_MS
    return marks.isSessionEnding() ? PATIENCE_MS : 0
  }

  const flow: Flow = {
    init,
    renew,

    async login(options) {
      const request = { ...checkLoginOptions(settings, options), seenMarks: marks.read().join() }
      checkNotIntercepted(settings)
      const isUnasked =
        hasInitJustSettled || (navigator as Partial<Navigator>).userActivation?.isActive === false

      // Login pages refuse to be shown in another origin's frame, so only a session that exists can be used.
      if (isFramed() && !request.inFrame) {
        if (request.prompt || request.maxAge !== undefined || !(await renew({ scope: request.scope })))
          throw loginFailed('framed', 'sign in outside the frame, then call renew()')
        if (options?.returnTo) restorePage(settings, tab, request)()
        return
      }

      for (let ms = 0; ms < patienceMs(); ms += POLL_MS) await sleep(POLL_MS)
      feed(login, request, isUnasked)
      const { failure } = await until(({ attempt }) => attempt?.motive !== Motive.login)
      if (hasNewMark(marks.read(), request.seenMarks)) throw loginFailed('cancelled')
      throwAny(failure)
      await work.leaving
    },

    async logout(options) {
      let returnTo: string | undefined
      try {
        returnTo = checkLogoutOptions(settings, options)
      } finally {
        // A mistake in the options must not leave anyone signed in.
        feed(logout, returnTo)
        await work.loggingOut
      }
    },
  }

  const sessionFor: SessionFor = async (signal) => {
    if (current().user) return work.session
    // A tab that is signed in must not be taken for anonymous because a call came before `init()`.
    if (current().phase === Phase.new) init().catch(ignore)
    feed(signingIn.retry)

    const { phase, reason, failure } = await until((state) => state.phase !== Phase.signingIn, signal)
    if (work.session) return work.session
    if (phase === Phase.unreachable)
      throw failure && isUnavailable(failure) ? failure : new ClientError('unavailable')
    if (phase === Phase.stranded || settings.credentialsRequired) throw new ClientError('signed_out', reason)
    return undefined
  }

  return [flow, sessionFor]
}
