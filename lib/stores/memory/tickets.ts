// Spends tickets. ../redis/scripts/tickets.ts is its twin in Lua.
import type { Charge, Charged } from '../charges'
import { MAX_SPENT_TICKETS, type TicketSpend, type TokenRefused } from '../store'
import type { ExpiringTable } from './expiring-table'
import type { Families } from './families'
import { ended, refused } from './family'

interface SpentTicket {
  key: string
  expiresAt: number
}

export class Tickets {
  readonly #spent: ExpiringTable<true>
  /** Each user's spent tickets, the first to expire first. */
  readonly #byUser: ExpiringTable<SpentTicket[]>

  constructor(
    table: <T>(name: string) => ExpiringTable<T>,
    private readonly families: Families,
    private readonly charge: (app: string, charges: Charge[], now: number) => Charged,
  ) {
    this.#spent = table('spent tickets')
    this.#byUser = table('users with tickets')
  }

  spend(app: string, ticket: TicketSpend, now: number): Charged | TokenRefused {
    const { expiresAt } = ticket
    const state = this.families.stateOf(app, ticket, now)
    if (typeof state === 'string') return ended(state)
    if (now >= expiresAt) return refused('expired')
    const [key, userKey] = [`${app} ${ticket.id}`, `${app} ${ticket.user}`]
    if (this.#spent.get(key)) return refused('retransmitted')

    const spent = this.#byUser.get(userKey) ?? []
    while (spent[0] && spent[0].expiresAt <= now) spent.shift()
    const oldest = spent.length >= MAX_SPENT_TICKETS ? spent[0] : undefined
    if (oldest && expiresAt <= oldest.expiresAt) return refused('expired')

    this.#spent.ensureRoom(key)
    this.#byUser.ensureRoom(userKey)
    const charged = this.charge(app, ticket.charges, now)
    if (oldest) {
      this.#spent.delete(oldest.key)
      spent.shift()
    }
    spent.splice(spent.findLastIndex((each) => each.expiresAt <= expiresAt) + 1, 0, { key, expiresAt })
    this.#spent.set(key, true, expiresAt)
    this.#byUser.extend(userKey, spent, expiresAt)
    return charged
  }
}
