import type { EndCause } from '../../protocol'
import type { Client, SignInState, User } from '../client'

/** Who is signed in, as the app sees it. */
export interface Status extends Pick<Client, 'state' | 'user' | 'subscribe'> {
  /** Tells the subscribers, unless nothing has changed. */
  set(user: User | undefined, reason?: EndCause): void
}

export function signInStatus(): Status {
  const listeners = new Set<(state: SignInState) => void>()
  const status = {
    state: { isSignedIn: false } as SignInState,
    user: undefined as User | undefined,

    set(user: User | undefined, reason?: EndCause) {
      if (JSON.stringify([user, reason]) === JSON.stringify([status.user, status.state.reason])) return
      const state = user ? { isSignedIn: true } : { isSignedIn: false, reason }
      status.state = state
      status.user = user
      // Each in a task of its own, so that a listener that throws disturbs nothing.
      for (const listener of listeners) queueMicrotask(() => listener(state))
    },

    subscribe: (listener: (state: SignInState) => void) => {
      listeners.add(listener)
      return () => void listeners.delete(listener)
    },
  }
  return status
}
