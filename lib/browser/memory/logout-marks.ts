// How a logout reaches the other tabs (P10). Each logout makes a random mark. A login notes the marks
// that it began with, and is over as soon as there is any other.
//
// A mark travels three ways, since each can fail. A broadcast is prompt, but misses frozen and cached
// pages. localStorage waits for those, but may be full, or cleared by the app. A cookie survives both.
import type { Settings } from '../options'
import { randomText } from '../support/crypto'
import { storageKey, stored } from './storage'

export interface LogoutMarks {
  /** The marks so far, to be passed to `hasNew` later. */
  current(): string
  hasNew(seen: string | undefined): boolean
  add(endsSession?: boolean): void
  /** Another tab is on its way to end the application's session, which may live a moment longer. */
  isSessionEnding(): boolean
}

const COOKIE_SECONDS = 7 * 86_400
const SESSION_ENDING_MS = 10_000

/** Browsers throw at the mere mention of a feature that is blocked. */
function unlessBlocked<T>(use: () => T): T | undefined {
  try {
    return use()
  } catch {
    return undefined
  }
}

/** `onChance` is called whenever there may be a new mark. */
export function logoutMarks(settings: Settings, onChance: () => void): LogoutMarks {
  const name = `${storageKey(settings)} logout`
  const cookie = `${name.replace(/\W+/g, '-')}=`
  const storage = stored<{ mark?: string }>('localStorage', name)
  const channel = unlessBlocked(() => new BroadcastChannel(name))
  let heard: string | undefined
  let sessionEndsBy = 0

  channel?.addEventListener('message', ({ data }: MessageEvent<[mark: string, endsSession: boolean]>) => {
    heard = data[0]
    if (data[1]) sessionEndsBy = Date.now() + SESSION_ENDING_MS
    onChance()
  })
  for (const type of ['pageshow', 'visibilitychange']) addEventListener(type, onChance, true)

  const inCookie = (): string | undefined =>
    unlessBlocked(() => document.cookie.split(cookie)[1]?.split(';')[0])
  const marks = (): (string | undefined)[] => [heard, storage.read().mark, inCookie()]

  return {
    current: () => marks().join(),
    hasNew: (seen = '') => marks().some((mark) => mark && !seen.includes(mark)),
    add(endsSession) {
      const mark = (heard = randomText())
      storage.update({ mark })
      unlessBlocked(() => (document.cookie = `${cookie}${mark};path=/;max-age=${COOKIE_SECONDS}`))
      channel?.postMessage([mark, endsSession])
    },
    isSessionEnding: () => Date.now() < sessionEndsBy,
  }
}
