import type { EndCause } from '../protocol'
import { callOf, send } from './calls/call'
import { guardedFetch } from './calls/guarded-fetch'
import { checkTicketUrl, ticketDesk } from './calls/tickets'
import type { Client, FetchOptions, SignInState, User } from './client'
import { ClientError, type ClientErrorCode } from './errors'
import { inertClient } from './inert-client'
import { signInFlow } from './login/flow'
import { signInStatus } from './login/status'
import { checkOptions, type ClientOptions, type LoginOptions, type LogoutOptions } from './options'
import type { Session } from './session/session'

export { ClientError }
export type {
  Client,
  ClientErrorCode,
  ClientOptions,
  EndCause,
  FetchOptions,
  LoginOptions,
  LogoutOptions,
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

  /** The session that a call is to be made in, or nothing if the call may go out with no token. */
  async function sessionFor(signal?: AbortSignal): Promise<Session | undefined> {
    if (!status.state.isSignedIn) await flow.started(signal)
    signal?.throwIfAborted()
    if (status.state.isSignedIn) return flow.session()
    if (settings.credentialsRequired) throw new ClientError('signed_out', status.state.reason)
    return undefined
  }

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
    logout: flow.logout,
    subscribe: status.subscribe,

    async fetch(input, init) {
      const call = callOf(input, init)
      const session = settings.isApi(call.request.url) && (await sessionFor(call.request.signal))
      return session ? guardedFetch(session, call) : send(call)
    },

    async ticketUrl(input) {
      const url = checkTicketUrl(settings, input)
      const session = await sessionFor()
      return session ? withTicket(session, url) : url.href
    },
  }
}
