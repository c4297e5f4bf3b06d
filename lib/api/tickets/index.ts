// Tickets at apiGuard.
import type { Request, Response } from 'express'
import onHeaders from 'on-headers'
import { Refused } from '../../http/refusal'
import { splitTarget } from '../../http/request-target'
import { TICKET_PARAMETER } from '../../protocol'
import { unauthorized } from '../../rolling/challenge'
import { targetOf } from '../../rolling/credentials'
import { keepPrivate } from '../../rolling/rolling-response'
import {
  type ChargesFor,
  type Presented,
  type Redeemed,
  ticketCheck,
  ticketNotFound,
  type TicketSettings,
} from './ticket-check'
import { mentionsTicket, withoutTicket } from './ticket-url'

export interface TicketRedeemer {
  /** Spends the request's ticket and takes it out of the URL, or throws Refused. */
  redeem(req: Request, res: Response, chargesFor: ChargesFor): Promise<Redeemed>
  /** For a request whose ticket another guard has spent. This one's secret, audience and rules may differ. */
  checkAgain(req: Request, res: Response): void
}

const OUR_SCHEMES = /^(bearer|dpop)( |$)/i

const presentedWith = new WeakMap<Request, Presented>()

/** A token comes before a ticket. Other schemes do not: a browser adds a site's Basic password to an image. */
export const hasTicket = ({ originalUrl, headers }: Request): boolean =>
  !OUR_SCHEMES.test(headers.authorization ?? '') && mentionsTicket(splitTarget(originalUrl).query)

/** So that no handler, redirect or later log line repeats it. */
function hideTicket(req: Request): void {
  req.url = withoutTicket(req.url)
  req.originalUrl = withoutTicket(req.originalUrl)
  // Express 5 parses `url` at each reading. Express 4 has parsed it already.
  if (Object.hasOwn(req, 'query')) Reflect.deleteProperty(Object(req.query) as object, TICKET_PARAMETER)
}

/** A page or a stylesheet would otherwise name its own URL in the requests that it makes. */
function sendNoReferrer(res: Response): void {
  onHeaders(res, () => void res.setHeader('Referrer-Policy', 'no-referrer'))
}

function withChallenge(res: Response, error: unknown): unknown {
  const isUnauthorized = error instanceof Refused && error.refusal.status === 401
  return isUnauthorized ? unauthorized(res, 'Bearer', error.refusal) : error
}

/** The refusal of a ticket by a guard that was not told to take them. */
export function noTicketsHere(res: Response, settings: TicketSettings): Refused {
  const description = 'This route takes no tickets. Each of its guards needs tickets: true.'
  return unauthorized(res, 'Bearer', ticketNotFound(settings, description).refusal)
}

export function ticketRedeemer(settings: TicketSettings & { publicUrl: string | undefined }): TicketRedeemer {
  const check = ticketCheck(settings)

  /** Remembered for a second guard, since the first takes the ticket out of the URL. */
  function presentedBy(req: Request): Presented {
    const presented = presentedWith.get(req) ?? {
      method: req.method,
      target: targetOf(req, settings.publicUrl),
      query: splitTarget(req.originalUrl).query,
    }
    presentedWith.set(req, presented)
    return presented
  }

  return {
    async redeem(req, res, chargesFor) {
      const presented = presentedBy(req)
      hideTicket(req)
      keepPrivate(res)
      sendNoReferrer(res)
      try {
        return await check.redeem(presented, chargesFor)
      } catch (error) {
        throw withChallenge(res, error)
      }
    },

    checkAgain(req, res) {
      try {
        check.verify(presentedBy(req))
      } catch (error) {
        throw withChallenge(res, error)
      }
    },
  }
}
