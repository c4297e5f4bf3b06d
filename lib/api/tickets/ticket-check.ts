// What apiGuard and socketGuard both do with a ticket.
import { fingerprint, type Secrets } from '../../common/crypto'
import { Refused } from '../../http/refusal'
import type { Target } from '../../http/same-target'
import { TICKET_PARAMETER } from '../../protocol'
import { invalidToken } from '../../rolling/challenge'
import type { Charge, Usage } from '../../stores/charges'
import type { Store, TokenRefused } from '../../stores/store'
import type { AccessTokenPayload } from '../../tokens/access-token'
import { type Ticket, TICKET_LIFETIME_MS, ticketSealer } from '../../tokens/ticket'
import { isTicketFor } from '../../tokens/ticket-target'

export interface TicketSettings {
  store: Store
  secret: Secrets
  issuer: string
  audience: string
  requireDpop: boolean
}

/** A ticket, and the request that brought it. */
export interface Presented {
  sealed: string
  method: string | undefined
  target: Target
  /** Without the ticket. */
  query: string
}

export type ChargesFor = (payload: AccessTokenPayload) => Charge[] | Promise<Charge[]>

export interface Redeemed {
  payload: AccessTokenPayload
  charges: Charge[]
  usages: Usage[]
}

export interface TicketCheck {
  /** All that can be checked without the store. It throws Refused, and spends nothing. */
  verify(presented: Presented): Ticket
  /** Verifies the ticket and spends it. Refusing a caller who is over quota is left to the guard. */
  redeem(presented: Presented, chargesFor: ChargesFor): Promise<Redeemed>
}

const LAST_PARAMETER = new RegExp(`(?:^|&)${TICKET_PARAMETER}=([^&]*)$`)

const DESCRIPTIONS: Partial<Record<TokenRefused['reason'], string>> = {
  expired: 'The ticket has expired.',
  retransmitted: 'The ticket was used before.',
}

export const invalidTicket = (description: string): Refused =>
  new Refused({ ...invalidToken('invalid'), description })

/** Parts a raw query into its ticket and the rest, if it ends in one. */
export function splitTicket(query: string): Pick<Presented, 'sealed' | 'query'> | undefined {
  const match = LAST_PARAMETER.exec(query)
  return match ? { sealed: match[1] ?? '', query: query.slice(0, match.index) } : undefined
}

export function withoutTicket(url: string): string {
  const mark = url.indexOf('?')
  const rest = mark < 0 ? undefined : splitTicket(url.slice(mark + 1))
  if (!rest) return url
  return rest.query === '' ? url.slice(0, mark) : url.slice(0, mark + 1) + rest.query
}

export function ticketCheck(settings: TicketSettings): TicketCheck {
  const sealer = ticketSealer(settings)

  function verify({ sealed, method, target, query }: Presented): Ticket {
    if (method !== 'GET') throw invalidTicket('A ticket works for GET only.')
    const ticket = sealer.open(sealed)
    if (!ticket) throw invalidTicket('The ticket is not valid here.')
    if (!isTicketFor(ticket.target, target, query)) {
      throw invalidTicket('The ticket is for another URL. A guard behind a proxy may need publicUrl.')
    }
    if (settings.requireDpop && !ticket.payload.cnf) {
      throw invalidTicket('The ticket was bought with a token that is not bound to a key.')
    }
    return ticket
  }

  async function spend({ id, payload, issuedAt }: Ticket, charges: Charge[]): Promise<Usage[]> {
    const result = await settings.store.spendTicket(payload.client_id, {
      id,
      familyId: payload.fam,
      user: fingerprint(payload.sub),
      issuedAt,
      expiresAt: issuedAt + TICKET_LIFETIME_MS,
      charges,
    })
    if (result.outcome !== 'refused') return result.usages
    const refusal = invalidToken(result.reason, result.cause)
    throw new Refused({ ...refusal, description: DESCRIPTIONS[result.reason] ?? refusal.description })
  }

  return {
    verify,
    async redeem(presented, chargesFor) {
      const ticket = verify(presented)
      let charges: Charge[]
      try {
        charges = await chargesFor(ticket.payload)
      } catch (error) {
        // The application will log this failure with its URL, which must not still work.
        await spend(ticket, [])
        throw error
      }
      return { payload: ticket.payload, charges, usages: await spend(ticket, charges) }
    },
  }
}
