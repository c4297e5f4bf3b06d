import type { IncomingMessage } from 'node:http'
import type { Request } from 'express'
import { fail, isRecord } from '../../common/checks'
import { fingerprint } from '../../common/crypto'
import { matchesOrigin } from '../../common/origins'
import { warnOnce } from '../../common/warnings'
import { type Refusal, Refused, refuser, STORE_UNAVAILABLE } from '../../http/refusal'
import { splitTarget } from '../../http/request-target'
import { endpointUrl } from '../../protocol'
import type { Charge, Usage } from '../../stores/charges'
import { StoreError } from '../../stores/store'
import { type Guard, recordAdmission } from '../admissions'
import { type Auth, plainAuth } from '../auth'
import { chargesFrom } from '../charges'
import { warnIfNobodyHears } from '../mistakes'
import { reviewQuotas } from '../quotas/enforce'
import { LowQuotas } from '../quotas/low-quotas'
import { type Presented, ticketCheck } from '../tickets/ticket-check'
import { withoutTicket } from '../tickets/ticket-url'
import { endedSignal } from './ended-signal'
import { checkOptions, type SocketGuardOptions } from './options'

/** For a library such as socket.io, whose connections are not one request each. */
export interface SocketSession {
  /** What `client.ticketUrl()` gave for the request's path, as the page sent it. */
  ticketUrl: unknown
  /** Abort it when the session closes. It takes the place of the request's own socket. */
  closed: AbortSignal
}

export interface AdmittedSocket {
  auth: Auth
  /** Aborts when the login ends or cannot be checked. `ended.reason.cause` says which. Close the socket then. */
  ended: AbortSignal
}

/** What a socket guard rejects with, unless a function of the application's has thrown. */
export type SocketRefusal = Error & Refusal

const FOREIGN_ORIGIN: Refusal = {
  status: 403,
  error: 'origin_not_allowed',
  description: 'Pages of this origin may not connect.',
}

const asError = (refusal: Refusal): SocketRefusal =>
  Object.assign(new Error(refusal.description), { name: 'SocketRefusal' }, refusal)

const ignore = (): void => undefined

/** Catches a guard that was mounted as middleware or as a listener, which pass other things in second place. */
function checkSession(session: SocketSession | undefined): void {
  if (!session || isRecord(session.closed)) return
  fail(
    'socketGuard:',
    "its result is neither middleware nor a listener. In your 'upgrade' listener, await admit(req) or admit(req, { ticketUrl, closed })",
  )
}

/** A count can pass this guard's limit only if another guard, which shares it, has a higher one. */
function warnIfLimitsDiffer(options: SocketGuardOptions, charges: Charge[], usages: Usage[]): void {
  if (options.quotas || !charges.some(({ limit }, at) => (usages[at]?.used ?? 0) > limit)) return
  warnOnce(
    options,
    'SOCKET_QUOTAS',
    "socketGuard has the default quotas, but shares its counts with a guard that allows more, so busy users cannot connect. Give it apiGuard's quotas.",
  )
}

/** Lets a socket open once for each ticket, within the quotas, and says when its login has ended. */
export function socketGuard(
  options: SocketGuardOptions,
): (req: IncomingMessage, session?: SocketSession) => Promise<AdmittedSocket> {
  const settings = checkOptions(options, 'socketGuard')
  warnIfNobodyHears('socketGuard', options)
  const { store, origins, publicUrl, onEvent, requireDpop } = settings
  const guard: Guard = { refuse: refuser(undefined), onEvent, requireDpop, options }
  const enforcer = { onEvent, reportOnly: settings.reportOnly, lowQuotas: new LowQuotas() }
  const tickets = ticketCheck(settings)
  const chargesFor = chargesFrom(settings)

  function baseOf({ headers: { host = '' } }: IncomingMessage): string {
    // A host that ended in a path could pass one URL's ticket off as another's.
    return publicUrl ?? `http://${/^[\w.:[\]-]+$/.test(host) ? host : 'invalid'}`
  }

  function isFromAllowedPage(req: IncomingMessage): boolean {
    const { origin, 'sec-fetch-site': site } = req.headers
    if (origin !== undefined) return matchesOrigin(origins, origin)
    // A WebSocket always names its origin, but a long poll of the page's own does not.
    const ownHost = baseOf(req).split('/')[2] ?? ''
    return (
      site === 'same-origin' &&
      ['https', 'http'].some((scheme) => matchesOrigin(origins, `${scheme}://${ownHost}`))
    )
  }

  function ticketOf(req: IncomingMessage, session: SocketSession | undefined): Presented {
    const { method, url = '' } = req
    const carrier = session ? session.ticketUrl : url
    const query = typeof carrier === 'string' ? splitTarget(carrier).query : ''
    // The path is always the request's, or an image's ticket could open a session.
    const target = {
      url: endpointUrl(baseOf(req), splitTarget(url).path),
      isProxied: publicUrl !== undefined,
    }
    return { method, target, query }
  }

  async function admit(req: IncomingMessage, session?: SocketSession): Promise<AdmittedSocket> {
    if (!isFromAllowedPage(req)) throw new Refused(FOREIGN_ORIGIN)
    // The quota functions are typed for an IncomingMessage, and nothing else reads the request.
    const { payload, charges, usages } = await tickets.redeem(ticketOf(req, session), (payload) =>
      chargesFor(req as Request, plainAuth(payload), fingerprint(payload.sub)),
    )
    const auth = plainAuth(payload)
    warnIfLimitsDiffer(options, charges, usages)
    const refusal = reviewQuotas(enforcer, auth, charges, usages)
    if (refusal) throw new Refused(refusal)

    const ended = endedSignal(store, payload, session ? session.closed : req.socket)
    if (ended.aborted) throw new Refused(STORE_UNAVAILABLE)
    req.url &&= withoutTicket(req.url)
    const caller = Object.defineProperty(auth, 'ended', { value: ended }) as Required<Auth>
    // A session's ticket did not come with this request, so it says nothing about the request's own URL.
    if (!session) recordAdmission(req as Request, { guard, by: 'ticket', caller, signed: { payload } })
    return { auth: caller, ended }
  }

  return async function socketGuard(req, session) {
    checkSession(session)
    // Node hands an upgrade's socket over with no listener, so a reset while we wait would end the process.
    if (!session) req.socket.on('error', ignore)
    try {
      return await admit(req, session)
    } catch (error) {
      if (error instanceof Refused) throw asError(error.refusal)
      if (!(error instanceof StoreError)) throw error
      onEvent({ type: 'store_fault', message: error.message })
      throw asError(STORE_UNAVAILABLE)
    }
  }
}
