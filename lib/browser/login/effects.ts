// Carries out what the machine asks for, and tells it how each thing went.
import { isSettled } from '../machine'
import { failed, granted, refused } from '../machine/outcomes'
import { retry } from '../machine/signing-in'
import { loggedOut } from '../machine/signing-out'
import { cameBack } from '../machine/trips'
import type { Attempt, Effects } from '../machine/types'
import type { Settings } from '../options'
import { dpopSigner, noSigner } from '../session/dpop'
import { sleep } from '../support/waiting'
import { oneTimeIds } from './authorization-request'
import { restorePage, showUrl } from './callback'
import { endSession } from './end-session'
import { authorizeInPlace } from './in-place'
import { type Keeper, loginKeeper } from './keeper'
import { loginUrl, untilBack } from './leaving'
import { redeem } from './redeem'
import { openLogins } from './revocation'
import type { Runner } from './runner'

export interface Performer {
  perform: (effects: Effects) => void
  keeper: Keeper
  /** Once the page has begun to leave, this settles only if it stays after all. */
  leaving: () => Promise<unknown> | undefined
  /** The outcome of the latest logout. */
  loggingOut: () => Promise<void> | undefined
}

// However often the app calls, a page whose attempts keep failing makes at most 40 a minute (P12).
const MAX_BACK_OFF_MS = 1500

export function effectPerformer(settings: Settings, runner: Runner): Performer {
  const { tab, browser, marks, current, send } = runner
  const ids = oneTimeIds(settings, tab)
  const logins = openLogins(settings, browser)
  const signer = settings.dpop ? dpopSigner() : noSigner
  const keeper = loginKeeper(settings, runner, logins, signer)
  let retryTimer: ReturnType<typeof setTimeout> | undefined
  let leaving: Promise<unknown> | undefined
  let loggingOut: Promise<void> | undefined

  async function start(attempt: Attempt): Promise<void> {
    const { trip, scope, cause } = attempt
    if (trip) {
      const url = await loginUrl(settings, ids, tab, trip, scope)
      if (current().attempt !== attempt) return
      location[trip.replacesPage ? 'replace' : 'assign'](url)
      addEventListener('pagehide', () => tab.update({ leftAt: Date.now() }))
      leaving = untilBack()
      // Not every browser tells of a navigation that was stopped, so calls must not wait for a login().
      if (cause !== 'login') await leaving
      return send(failed, attempt)
    }

    // The first retry goes at once. Offline, they all may: they fail at once and cost nothing.
    const { failures } = current()
    if (failures > 1 && navigator.onLine) await sleep(Math.min(failures * 250, MAX_BACK_OFF_MS))
    const authorization = attempt.authorization ?? (await authorizeInPlace(settings, ids, browser, attempt))
    const outcome = await redeem(settings, authorization, await signer)
    if (typeof outcome === 'string') send(refused, attempt, outcome)
    else send(granted, attempt, outcome)
  }

  async function logOut(returnTo?: string): Promise<void> {
    marks.add(Boolean(returnTo))
    const failure = await logins.revokeAll()
    // Even after a failure: on a shared computer, the session matters more than tokens that no page holds.
    if (returnTo) await endSession(settings, runner, returnTo, keeper.refreshToken())
    if (failure) throw failure
  }

  function perform(effects: Effects): void {
    if (effects.tab) tab.update(effects.tab)
    if (effects.browser) browser.update(effects.browser)
    if (effects.confirmsSessionEnd) marks.sessionEnded()
    if (effects.logOut) {
      const own = (loggingOut = logOut(effects.logOut.returnTo))
      const finish = (): unknown => own === loggingOut && send(loggedOut)
      own.then(finish, finish)
    }

    if (effects.close) keeper.close(effects.close)
    if (effects.revokesAtOnce) logins.revokeOwn()
    if (effects.hold) keeper.hold(effects.hold)
    if (effects.discard) logins.discard(effects.discard)

    const attempt = effects.start
    if (attempt) start(attempt).catch((error: unknown) => send(failed, attempt, error as Error))
    if (effects.retryInMs) {
      clearTimeout(retryTimer)
      retryTimer = setTimeout(() => send(retry), effects.retryInMs * (0.5 + Math.random() / 2))
    }
    if (effects.forgetsBack) setTimeout(() => send(cameBack, false))
    if (effects.showUrl) showUrl(effects.showUrl)
    if (effects.restorePage)
      void runner.until(isSettled).then(restorePage(settings, tab, effects.restorePage))
  }

  return { perform, keeper, leaving: () => leaving, loggingOut: () => loggingOut }
}
