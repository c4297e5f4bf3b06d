// Runs the machine: gives it each event with the facts of the moment, and hands on its effects.
import { isOvertaken, isSettled, next } from '../machine'
import { logoutSeen } from '../machine/signing-out'
import type { Effects, Event, State } from '../machine/types'
import { type BrowserMemory, browserMemory } from '../memory/browser-memory'
import { type LogoutMarks, logoutMarks } from '../memory/logout-marks'
import { type TabMemory, tabMemory } from '../memory/tab-memory'
import type { Settings } from '../options'
import { pageLoad } from './leaving'

export interface Runner {
  tab: TabMemory
  browser: BrowserMemory
  marks: LogoutMarks
  /** The current state. The page may have been frozen, so this first looks for a logout in another tab. */
  current: () => State
  send: <Details extends unknown[]>(event: Event<Details>, ...details: Details) => void
  /** Resolves to the first state that passes, starting with the current one. */
  until: (passes: (state: State) => boolean) => Promise<State>
  /** Calls `start` once the machine has settled, and resolves to the state in which it settles after that. */
  inTurn: (start: () => unknown) => Promise<State>
}

export function machineRunner(settings: Settings, onStep: (state: State, effects: Effects) => void): Runner {
  const tab = tabMemory(settings)
  const browser = browserMemory(settings)
  const marks = logoutMarks(settings, current)
  const watchers = new Set<() => void>()
  let state: State = { name: 'new', failures: 0, hasComeBack: pageLoad()?.type === 'back_forward' }

  function step<Details extends unknown[]>(from: State, event: Event<Details>, details: Details): void {
    const facts = {
      settings,
      tab: tab.read(),
      browser: browser.read(),
      marks: marks.read(),
      isSessionEnding: marks.isSessionEnding(),
      href: location.href,
      now: Date.now(),
      loadedAt: Date.now() - performance.now(),
    }
    const [to, effects] = next(from, facts, event, details)
    state = to
    onStep(to, effects)
    for (const watcher of watchers) watcher()
  }

  function current(): State {
    if (isOvertaken(state, marks.read())) step(state, logoutSeen, [])
    return state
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

  return {
    tab,
    browser,
    marks,
    current,
    until,
    send: (event, ...details) => step(current(), event, details),
    async inTurn(start) {
      while (!isSettled(state)) await until(isSettled)
      start()
      return until(isSettled)
    },
  }
}
