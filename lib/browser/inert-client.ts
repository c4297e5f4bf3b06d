import type { Client } from './client'
import { ClientError } from './errors'

const refuse = (): Promise<never> => Promise.reject(new ClientError('signed_out'))

/** For server-side rendering. It is signed out for good and keeps nothing, so requests can share it. */
export const inertClient = (): Client => ({
  isSignedIn: false,
  state: { isSignedIn: false },
  user: undefined,
  init: () => Promise.resolve(),
  login: refuse,
  renew: () => Promise.resolve(false),
  logout: () => Promise.resolve(),
  subscribe: () => () => undefined,
  fetch: refuse,
  ticketUrl: refuse,
})
