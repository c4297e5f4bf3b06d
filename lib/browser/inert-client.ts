import type { Client } from './client'
import { ClientError } from './errors'
import type { ClientOptions } from './options'

const refuse = (): Promise<never> =>
  Promise.reject(new ClientError('signed_out', undefined, undefined, 'there is no page here'))

/** For server-side rendering. It is signed out for good and keeps nothing, so requests can share it. */
export const inertClient = ({ credentialsRequired }: ClientOptions): Client => ({
  isSignedIn: false,
  state: { isSignedIn: false },
  user: undefined,
  init: () => Promise.resolve(),
  login: refuse,
  fetch: credentialsRequired === false ? (input, init) => fetch(input, init) : refuse,
  ticketUrl: credentialsRequired === false ? (url) => Promise.resolve(String(url)) : refuse,
  logout: () => Promise.resolve(),
  subscribe: () => () => undefined,
})
