// Runs the machine: gives it each event with the facts of the moment, and carries out its effects.
import { initialState, isBusy, isOvertaken, next } from '../machine'
import type { Effects, Events, Facts, State } from '../machine/types'
import { type BrowserMemory, browserMemory } from '../memory/browser-memory'
import { type LogoutMarks, logoutMarks } from '../memory/logout-marks'
import { type TabMemory, tabMemory } from '../memory/tab-memory'
import type { Settings } from '../options'
import { pageLoad } from './leaving'
import type { Status } from './status'

export interface Runner {
  tab: TabMemory
  browser: BrowserMemory
  marks: LogoutMarks
  state(): State
  send<Name extends keyof Events>(name: Name, event: Events[Name]): void
  /** Signs the page out if there has been a logout in any tab. */
  checkMarks(): void
  /** Resolves to the first state that passes, starting with the current one. */
  until(passes: (state: State) => boolean): Promise<State>
  /** Calls `start` as soon as the machine is not busy, and resolves to the state in which that settles. */
  run(start: () => unknown): Promise<State>
}

export function machineRunner(settings: Settings, status: Status, effectsOf: () => Effects): Runner {
  const tab = tabMemory(settings)
  const browser = browserMemory(settings)
  const marks = logoutMarks(settings, checkMarks)
  const watchers = new Set<() => void>()
  let state = initialState(pageLoad()?.type === 'back_forward')

  const facts = (): Facts => ({
    settings,
    tab: tab.read(),
    browser: browser.read(),
    marks: marks.read(),
    isSessionEnding: marks.isSessionEnding(),
    href: location.href,
    now: Date.now(),
    loadedAt: Date.now() - performance.now(),
  })

  function step<Name extends keyof Events>(name: Name, event: Events[Name]): void {
    const [nextState, effects] = next(state, name, event, facts())
    state = nextState
    status.set(state.user, state.reason)
    for (const [effect, ...args] of effects) (effectsOf()[effect] as (...args: unknown[]) => void)(...args)
    for (const watcher of watchers) watcher()
  }

  function checkMarks(): void {
    if (isOvertaken(state, marks.read())) step('logoutSeen', {})
  }

  const until: Runner['until'] = (passes) =>
    new Promise((resolve) => {
      function watcher(): void {
        if (!passes(state)) return
        watchers.delete(watcher)
        resolve(state)
      }
      watchers.add(watcher)
      watcher()
    })

  const settled = (): Promise<State> => until((each) => !isBusy(each))

  return {
    tab,
    browser,
    marks,
    state: () => state,
    checkMarks,
    until,
    send(name, event) {
      // The page may have been frozen since it last looked.
      checkMarks()
      step(name, event)
    },
    async run(start) {
      while (isBusy(state)) await settled()
      start()
      return settled()
    },
  }
}
