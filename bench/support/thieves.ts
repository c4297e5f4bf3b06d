import type { IncomingMessage } from 'node:http'
import type { Answer } from '../../harness/faulty-proxy'
import { sleep } from '../../harness/loopback'
import { newDpopKey } from './callers'

interface Place {
  fam: string
  gen: number
  lane: number
  pos: number
  cnf?: object
}

interface Theft {
  place: Place
  /** The server has seen the owner's next use of the lane, or next refresh. */
  isOwnerBack: boolean
  calls: number
  lateCalls: number
}

const MAX_CALLS_PER_THEFT = 200

const placeOf = (token: string): Place =>
  JSON.parse(Buffer.from(token.split('.')[1] ?? '', 'base64url').toString()) as Place

/** They copy successors off the wire, and roll each for as long as it works. */
export class Thieves {
  readonly #thefts = new Map<string, Theft>()
  readonly #sprees: Promise<void>[] = []
  readonly #ownKey = newDpopKey()
  #isStopped = false

  constructor(
    private readonly url: string,
    private readonly rate: number,
    private readonly random: () => number,
  ) {}

  isThief(req: IncomingMessage): boolean {
    return this.url.endsWith(req.url ?? '')
  }

  robbed(familyId: string): boolean {
    return this.#thefts.has(familyId)
  }

  /** Sees each of the owner's requests with its answer, before the owner does. */
  async watch(req: IncomingMessage, answer: Answer): Promise<Answer> {
    const refreshed = /"access_token":"(.+?)"/.exec(String(answer.body))?.[1]
    const token = refreshed ?? req.headers.authorization?.split(' ')[1]
    if (!token) return answer
    const { fam, gen, lane, pos } = placeOf(token)
    const theft = this.#thefts.get(fam)
    const stolen = theft?.place
    if (stolen && (gen > stolen.gen || (gen === stolen.gen && lane === stolen.lane && pos >= stolen.pos))) {
      theft.isOwnerBack = true
    }

    const successor = answer.headers['rolling-token']
    if (!theft && typeof successor === 'string' && this.random() < this.rate) {
      this.#sprees.push(this.#steal(successor))
      // From no head start to a long one.
      await sleep(this.random() * 100)
    }
    return answer
  }

  async stop(): Promise<void> {
    this.#isStopped = true
    await Promise.all(this.#sprees)
  }

  tally(): { thefts: number; thiefCalls: number; lateThiefCalls: number } {
    const thefts = [...this.#thefts.values()]
    const sum = (key: 'calls' | 'lateCalls'): number => thefts.reduce((total, theft) => total + theft[key], 0)
    return { thefts: thefts.length, thiefCalls: sum('calls'), lateThiefCalls: sum('lateCalls') }
  }

  async #steal(token: string): Promise<void> {
    const theft = { place: placeOf(token), isOwnerBack: false, calls: 0, lateCalls: 0 }
    this.#thefts.set(theft.place.fam, theft)
    await sleep(this.random() * 100)

    for (let next: string | null = token; next && theft.calls < MAX_CALLS_PER_THEFT && !this.#isStopped;) {
      const isLate = theft.isOwnerBack
      next = await this.#call({ Authorization: `Bearer ${next}` })
      if (!next && theft.place.cnf) {
        next = await this.#call({
          Authorization: `DPoP ${token}`,
          DPoP: this.#ownKey.proof('GET', this.url, token),
        })
      }
      if (next) theft.calls++
      if (next && isLate) theft.lateCalls++
    }
  }

  async #call(headers: Record<string, string>): Promise<string | null> {
    const response = await fetch(this.url, { headers })
    await response.text()
    return response.headers.get('Rolling-Token')
  }
}
