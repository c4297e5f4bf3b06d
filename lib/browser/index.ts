import type { EndCause } from '../protocol'
import { clientFetch } from './calls/client-fetch'
import { checkTicketUrl, ticketDesk } from './calls/tickets'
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
  const status = signInStatus()
  const flow = signInFlow(settings, status)
  const withTicket = ticketDesk(settings)

  return {
    get isSignedIn() {
      return status.state.isSignedIn
    },
    get state() {
      return status.state
    },
    get user() {
      return status.user
    },
    init: flow.init,
    login: flow.login,
    renew: flow.renew,
    logout: flow.logout,
    subscribe: status.subscribe,
    fetch: clientFetch(settings, flow.sessionFor),

    async ticketUrl(input) {
      const url = checkTicketUrl(settings, input)
      const session = await flow.sessionFor()
      return session ? withTicket(session, url) : url.href
    },
  }
}
