import type { EndCause } from '../protocol'
import { clientFetch } from './calls/client-fetch'
import { ticketDesk } from './calls/tickets'
import type { Client, FetchOptions, SignInState, User } from './client'
import { ClientError, type ClientErrorCode } from './errors'
import { inertClient } from './inert-client'
import { signInFlow } from './login/flow'
import { signInStatus } from './login/status'
import {
  checkOptions,
  type ClientOptions,
  type LoginOptions,
  type LogoutOptions,
  type RenewOptions,
} from './options'

export { ClientError }
export type {
  Client,
  ClientErrorCode,
  ClientOptions,
  EndCause,
  FetchOptions,
  LoginOptions,
  LogoutOptions,
  RenewOptions,
  SignInState,
  User,
}

/** Make one for the page, outside any component. */
export function createClient(options: ClientOptions): Client {
  if (typeof document === 'undefined') return inertClient()
  const settings = checkOptions(options)
  const [status, show] = signInStatus()
  const [flow, sessionFor] = signInFlow(settings, show)
  return Object.assign(status, flow, {
    fetch: clientFetch(settings, sessionFor),
    ticketUrl: ticketDesk(settings, sessionFor),
  })
}
