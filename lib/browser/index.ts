import { type EndCause, endpointUrl, REVOKE_PATH } from '../protocol'
import { type Callback, leaveForLogin, takeCallback } from './login/authorization'
import { dpopTransport, plainTransport } from './tokens/dpop'
import { ClientError, type ClientErrorCode } from './errors'
import type { Session } from './calls/exchange'
import { openFamily } from './tokens/family'
import { guardedFetch } from './calls/guarded-fetch'
import { checkOptions, type ClientOptions, type GrantType } from './options'
import { type LoginRequest, tabMemory } from './memory/tab-memory'
import { tokenEndpoint } from './tokens/token-endpoint'
import { timeout } from './support/waiting'

export { ClientError }
export type { ClientErrorCode, ClientOptions, EndCause }

export interface SignInState {
  readonly isSignedIn: boolean
  /** Why the last login ended, if one did. */
  readonly reason?: EndCause
}

/** Its functions need no `this`, so they can be passed around. */
export interface Client {
  readonly isSignedIn: boolean
  /** The same object until the state changes. */
  readonly state: SignInState
  /** Finishes a login in progress or, after a reload, signs in again silently. Safe to call twice. */
  init: () => Promise<void>
  /** Leaves the page to sign in, and comes back to `returnTo`: by default, this URL. */
  login: (options?: { returnTo?: string; grant?: GrantType }) => Promise<void>
  /** As `fetch`, with a token for the URLs in `apiOrigins`. */
  fetch: (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>
  /** Forgets the tokens at once, then revokes them. If that throws, it can be called again. */
  logout: () => Promise<void>
  /** Returns the function that unsubscribes. */
  subscribe: (listener: (state: SignInState) => void) => () => void
}

// More than one, for someone who reloads impatiently. Few, in case the answer never reaches us.
const MAX_SILENT_TRIES = 3

/** Make one for the page, outside any component. */
export function createClient(options: ClientOptions): Client {
  const settings = checkOptions(options)
  const memory = tabMemory(settings)
  const listeners = new Set<(state: SignInState) => void>()
  const isApi = (url: string): boolean => settings.apiOrigins.includes(new URL(url).origin)
  let state: SignInState = { isSignedIn: false }
  let session: (Session & { clientId: string }) | undefined
  let starting: Promise<void> | undefined
  let leaving: Promise<void> | undefined

  function setState(next: SignInState, signedInBy?: GrantType): void {
    memory.update({ signedInBy, silentTries: 0 })
    state = next
    // Each in a task of its own, so that a listener that throws disturbs nothing.
    for (const listener of listeners) queueMicrotask(() => listener(next))
  }

  /** Settles only if the person stops the navigation or comes Back, so that no code runs on as though signed in. */
  async function leave(request: LoginRequest): Promise<void> {
    await (leaving ??= leaveForLogin(settings, memory, request).finally(() => (leaving = undefined)))
    await new Promise((resolve) => {
      addEventListener('pageshow', (event) => event.persisted && resolve(event))
      const { navigation } = globalThis as { navigation?: EventTarget }
      navigation?.addEventListener('navigateerror', resolve)
    })
  }

  async function finishLogin({ pending, error, grant }: Callback): Promise<void> {
    if (pending.isSilent && !memory.read().signedInBy)
      return setState({ isSignedIn: false, reason: 'logout' })
    if (error === 'unauthorized_client' && !pending.isRetry) return leave({ ...pending, isRetry: true })
    if (error && pending.isSilent) return setState({ isSignedIn: false, reason: 'expiry' })
    if (error) throw new ClientError('login_failed', error)

    // If the page is reloaded or the network fails now, a silent login can pick up from here.
    memory.update({ signedInBy: pending.grant })
    const { clientId } = pending
    const transport = settings.dpop ? await dpopTransport() : plainTransport
    const requestTokens = tokenEndpoint(settings, clientId, transport)
    const answer = await requestTokens(grant)
    if ('error' in answer) {
      // A fragment token whose answer was lost cannot be answered again, but another can be had.
      if (answer.reason === 'retransmitted' && !pending.isRetry) return leave({ ...pending, isRetry: true })
      throw new ClientError('login_failed', answer.error)
    }
    const family = await openFamily(answer, requestTokens, (reason) => {
      setState({ isSignedIn: false, reason })
      // The server may not know yet.
      if (reason === 'theft') revoke().catch(() => undefined)
    })
    session = { family, transport, tokenType: answer.token_type, isApi, clientId }
    setState({ isSignedIn: true }, pending.grant)
  }

  async function start(): Promise<void> {
    const callback = takeCallback(settings, memory)
    if (callback) return finishLogin(callback)
    const { signedInBy: grant, silentTries = 0 } = memory.read()
    if (!grant) return
    if (silentTries >= MAX_SILENT_TRIES) return setState({ isSignedIn: false, reason: 'expiry' })
    memory.update({ silentTries: silentTries + 1 })
    await leave({ grant, returnTo: location.href, isSilent: true })
  }

  async function revoke(): Promise<void> {
    if (!session) return
    const response = await fetch(endpointUrl(settings.issuer, REVOKE_PATH), {
      method: 'POST',
      body: new URLSearchParams({ token: session.family.refreshToken(), client_id: session.clientId }),
      keepalive: true,
      signal: timeout(),
    }).catch(() => undefined)
    if (!response?.ok) throw new ClientError('unavailable')
  }

  /** Waits for `init()`, whose failure is for its own caller to see. */
  const started = (signal?: AbortSignal): Promise<unknown> =>
    new Promise((resolve) => {
      signal?.addEventListener('abort', resolve)
      Promise.resolve(signal?.aborted || starting).then(resolve, resolve)
    })

  return {
    get isSignedIn() {
      return state.isSignedIn
    },
    get state() {
      return state
    },

    init: () =>
      (starting ??= start().catch((error: unknown) => {
        if (error instanceof ClientError && error.code === 'unavailable') starting = undefined
        throw error
      })),

    async login({ returnTo = location.href, grant = settings.grant } = {}) {
      const { origin, href } = new URL(returnTo, location.href)
      if (origin !== location.origin) throw new TypeError("login: returnTo must be on this page's origin")
      await leave({ grant, returnTo: href })
    },

    async fetch(input, init) {
      const request = new Request(input, init)
      if (!isApi(request.url)) return fetch(request)
      if (!session) await started(request.signal)
      request.signal.throwIfAborted()
      if (!session) throw new ClientError('signed_out', state.reason)
      return guardedFetch(session, request)
    },

    async logout() {
      // First, so that a silent login which is under way comes to nothing.
      memory.update({ signedInBy: undefined })
      if (!session) await started()
      session?.family.end('logout')
      await revoke()
    },

    subscribe(listener) {
      listeners.add(listener)
      return () => void listeners.delete(listener)
    },
  }
}
