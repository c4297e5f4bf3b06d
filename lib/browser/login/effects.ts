// Carries out what the machine asks for, and tells it how each thing went.
import { isBusy } from '../machine'
import type { Attempt, Effects } from '../machine/types'
import type { Settings } from '../options'
import { dpopSigner, noSigner, type Signer } from '../session/dpop'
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

const MAX_RETRY_SECONDS = 60
// However often the app calls, a page whose attempts keep failing makes at most 40 a minute.
const MAX_BACK_OFF_MS = 1500

export function signInEffects(settings: Settings, runner: Runner): Effects & Keeper {
  const { tab, browser, marks } = runner
  const ids = oneTimeIds(settings, tab)
  const logins = openLogins(settings, browser)
  let signer: Promise<Signer> | undefined
  const getSigner = (): Promise<Signer> =>
    (signer ??= settings.dpop ? dpopSigner() : Promise.resolve(noSigner))
  const keeper = loginKeeper(settings, runner, logins, getSigner)
  let retryTimer: ReturnType<typeof setTimeout> | undefined
  let latestLogout: unknown

  async function authorize(attempt: Attempt, failures: number): Promise<void> {
    // The first retry goes at once. Offline, they all may: they fail at once and cost nothing.
    if (failures > 1 && navigator.onLine) await sleep(Math.min(failures * 250, MAX_BACK_OFF_MS))
    const authorization = attempt.authorization ?? (await authorizeInPlace(settings, ids, browser, attempt))
    const outcome = await redeem(settings, authorization, await getSigner())
    if (typeof outcome === 'string') runner.send('refused', { attempt, error: outcome })
    else runner.send('granted', { attempt, login: outcome })
  }

  async function logOut(returnTo?: string): Promise<void> {
    const token = keeper.refreshToken()
    const failure = (await Promise.all(logins.ofBrowser().map(logins.revoke))).find(Boolean)
    // Even after a failure: on a shared computer, the session matters more than tokens that no page holds.
    if (returnTo) await endSession(settings, runner, returnTo, token)
    if (failure) throw failure
  }

  return {
    ...keeper,
    rememberInTab: tab.update,
    rememberInBrowser: browser.update,
    markLogout: marks.add,
    markSessionEnded: marks.sessionEnded,

    authorize: (attempt, failures) =>
      void authorize(attempt, failures).catch((error: unknown) =>
        runner.send('failed', { attempt, error: error as Error }),
      ),

    retryLater(failures) {
      clearTimeout(retryTimer)
      const seconds = Math.min(2 ** (failures + 1), MAX_RETRY_SECONDS)
      retryTimer = setTimeout(() => runner.send('retry', {}), seconds * 500 * (1 + Math.random()))
    },

    discard(login) {
      logins.note(login)
      void logins.revoke(login.clientId)
    },

    revokeOwn: () => logins.ofPage().map(logins.revoke),

    logOut(returnTo) {
      const finish = (error?: unknown): void =>
        void (latestLogout === work && runner.send('loggedOut', { error: error as Error | undefined }))
      const work: unknown = (latestLogout = logOut(returnTo).then(finish, finish))
    },

    prepare: (request) =>
      void loginUrl(settings, ids, tab, request).then(
        (url) => runner.send('prepared', { request, url }),
        (error: unknown) => runner.send('stayed', { request, error: error as Error }),
      ),

    navigate(request, url) {
      location[request.replacesPage ? 'replace' : 'assign'](url)
      void untilBack().then(() => runner.send('stayed', { request }))
    },

    stay: () => void setTimeout(() => runner.send('stayed', {})),
    showUrl,
    restorePage: (request) =>
      void runner.until((state) => !isBusy(state)).then(restorePage(settings, request)),
  }
}
