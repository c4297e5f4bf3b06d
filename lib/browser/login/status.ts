import type { Client, SignInState, User } from '../client'
import type { State } from '../machine/types'

/** Who is signed in, as the app sees it. */
export type Status = Pick<Client, 'isSignedIn' | 'state' | 'user' | 'subscribe'>

/** `show` takes each state of the machine, and tells the subscribers unless nothing has changed for them. */
export function signInStatus(): [Status, show: (state: State) => void] {
  const listeners = new Set<(state: SignInState) => void>()
  let shownState: SignInState = { isSignedIn: false }
  let shownUser: User | undefined

  const status: Status = {
    get isSignedIn() {
      return shownState.isSignedIn
    },
    get state() {
      return shownState
    },
    get user() {
      return shownUser
    },
    subscribe(listener) {
      listeners.add(listener)
      return () => void listeners.delete(listener)
    },
  }

  function show({ user, reason }: State): void {
    if (reason === shownState.reason && JSON.stringify(user) === JSON.stringify(shownUser)) return
    const state = (shownState = user ? { isSignedIn: true } : { isSignedIn: false, reason })
    shownUser = user
    // Each in a task of its own, so that a listener that throws disturbs nothing.
    for (const listener of listeners) queueMicrotask(() => listener(state))
  }

  return [status, show]
}
