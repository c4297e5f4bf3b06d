// The ways past a guard. Each resolves to how the request was admitted, or rejects.
import type { Request, Response } from 'express'
import onHeaders from 'on-headers'
import { fingerprint } from '../common/crypto'
import { warnOnce } from '../common/warnings'
import { exposeOurHeaders } from '../http/cors'
import { invalidToken, unauthorized } from '../rolling/challenge'
import { targetOf } from '../rolling/credentials'
import { rollResponse } from '../rolling/rolling-response'
import { tokenSpender } from '../rolling/spend-token'
import type { Charge } from '../stores/charges'
import { type Admission, admissionOf, type Guard, isOurs } from './admissions'
import { plainAuth } from './auth'
import { chargesFrom } from './charges'
import { credentialKind } from './credential-kind'
import { askFallback, type Fallback } from './fallback'
import { waitForGroup } from './groups'
import type { Settings } from './options'
import { enforceQuotas, type Enforcer } from './quotas/enforce'
import { RequestAuth } from './request-auth'
import { userOf } from './request-user'
import { hasTicket, noTicketsHere, type TicketRedeemer, ticketRedeemer } from './tickets'

/** On these, an optional guard leaves a ticket alone, since a guard further on may take it. */
const storesWithTickets = new WeakSet<Settings['store']>()

function warnUnlessRedeemed(req: Request, res: Response, settings: Settings): void {
  res.once('finish', () => {
    if (admissionOf(req)?.by !== 'nothing' || res.statusCode >= 400) return
    warnOnce(
      settings,
      'NO_EFFECT',
      'a request with a ticket was served as anonymous, since no guard on its route takes tickets. Give one tickets: true.',
    )
  })
}

/** Makes the function that chooses a request's way in, and takes it. It may also throw at once. */
export function admitter(
  settings: Settings,
  guard: Guard,
  enforcer: Enforcer,
): (req: Request, res: Response) => Admission | Promise<Admission> {
  const { store, requireDpop, publicUrl, credentialsRequired, fallback, requestProperty } = settings
  const spender = tokenSpender(settings)
  const tickets = settings.tickets ? ticketRedeemer(settings) : undefined
  if (tickets) storesWithTickets.add(store)
  const chargesFor = chargesFrom(settings)

  /** For an answer that holds no successor. The application may cache it, but not for callers with a token. */
  function answerWithoutRolling(req: Request, res: Response): void {
    if (admissionOf(req)) return
    // As the headers go out, since a handler may have replaced them.
    onHeaders(res, () => {
      if (settings.origins) res.vary('Origin')
      res.vary('Authorization')
      if (req.headers.origin !== undefined) exposeOurHeaders(res)
    })
  }

  async function byToken(req: Request, res: Response): Promise<Admission> {
    const rolling = rollResponse(req, res)
    await waitForGroup()
    const token = spender.present(req, res, rolling)
    const proof = token.payload.cnf && (await spender.prove(req, res, token, targetOf(req, publicUrl)))
    const caller = new RequestAuth(token.payload, store, res)

    let charges: Charge[]
    try {
      const charging = chargesFor(req, caller, token.user)
      charges = Array.isArray(charging) ? charging : await charging
    } catch (error) {
      // The application's error is a response like any other, and owes the caller a successor.
      await spender.spend(res, token, proof, [])
      throw error
    }
    enforceQuotas(res, enforcer, caller, charges, await spender.spend(res, token, proof, charges))
    const { scheme } = token
    return {
      guard,
      by: 'token',
      caller,
      signed: token,
      scheme,
      token: token.token,
      rolling,
      isForwarded: false,
    }
  }

  async function byTicket(req: Request, res: Response, redeemer: TicketRedeemer): Promise<Admission> {
    answerWithoutRolling(req, res)
    const { payload, charges, usages } = await redeemer.redeem(req, res, async (signed) =>
      chargesFor(req, plainAuth(signed), fingerprint(signed.sub)),
    )
    const caller = new RequestAuth(payload, store, res)
    enforceQuotas(res, enforcer, caller, charges, usages)
    return { guard, by: 'ticket', caller, signed: { payload } }
  }

  async function byFallback(req: Request, res: Response, middleware: Fallback): Promise<Admission> {
    const earlier = admissionOf(req)
    if (earlier?.by === 'fallback' && earlier.fallback === middleware) return earlier
    answerWithoutRolling(req, res)
    const userBefore = userOf(req)
    const caller = await askFallback(middleware, req, res, requestProperty)
    const user = userOf(req) === userBefore ? undefined : userOf(req)
    if (caller) return { guard, by: 'fallback', caller, fallback: middleware, user }
    warnOnce(
      middleware,
      'FALLBACK_NAMED_NOBODY',
      `apiGuard's fallback called next() without saying who is calling, so the request was refused. If it accepts the credentials, have it set req.${requestProperty}.`,
    )
    throw unauthorized(res, requireDpop ? 'DPoP' : 'Bearer', invalidToken('invalid'))
  }

  function anonymously(req: Request, res: Response): Admission {
    answerWithoutRolling(req, res)
    return admissionOf(req) ?? { guard, by: 'nothing', caller: undefined }
  }

  /** Another guard has spent the token or ticket, but this one's secret, audience and rules may differ. */
  function again(req: Request, res: Response, first: Admission): Admission {
    if (first.by !== 'token') {
      if (!tickets) throw noTicketsHere(res, settings)
      tickets.checkAgain(req, res)
      return first
    }
    const sent = first.isForwarded ? `${first.scheme} ${first.token}` : req.headers.authorization
    if (spender.credentialsOf(sent, res).token !== first.token)
      throw new Error('apiGuard: the Authorization header changed after a guard had admitted the request')
    return first
  }

  return (req, res) => {
    const earlier = admissionOf(req)
    if (earlier && isOurs(earlier)) return again(req, res, earlier)
    if (tickets && hasTicket(req)) return byTicket(req, res, tickets)
    const kind = credentialKind(req, settings)
    if (kind === 'foreign' && fallback) return byFallback(req, res, fallback)
    // Whoever sends a ticket means to be known, and must not be served as anonymous.
    if (kind === 'none' && hasTicket(req)) {
      if (credentialsRequired || !storesWithTickets.has(store)) throw noTicketsHere(res, settings)
      warnUnlessRedeemed(req, res, settings)
    }
    return kind === 'none' && !credentialsRequired ? anonymously(req, res) : byToken(req, res)
  }
}
