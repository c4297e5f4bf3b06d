import type { Charge } from '../../charges'

interface Undecided {
  cost: number
  waiting: { cost: number; resume: () => void }[]
}

/**
 * A call holds some of the app's quota until Redis has decided it. This lets one user's calls hold no more at once
 * than their own limit, or a flood that will all be refused could lease the whole quota away from other processes.
 */
export class UserTurns {
  readonly #users = new Map<string, Undecided>()

  /** `own` is the call's charge on the user's quota. */
  async take<T>(own: Charge, call: () => Promise<T>): Promise<T> {
    const { subject, limit, cost } = own
    const user = this.#users.get(subject) ?? { cost: 0, waiting: [] }
    this.#users.set(subject, user)
    const hasRoomFor = (more: number): boolean => user.cost === 0 || user.cost + more <= limit

    if (hasRoomFor(cost)) user.cost += cost
    else await new Promise<void>((resume) => user.waiting.push({ cost, resume }))
    try {
      return await call()
    } finally {
      user.cost -= cost
      for (let next; (next = user.waiting[0]) && hasRoomFor(next.cost); user.waiting.shift()) {
        user.cost += next.cost
        next.resume()
      }
      if (user.cost === 0 && this.#users.get(subject) === user) this.#users.delete(subject)
    }
  }
}
