import { LRUCache } from 'lru-cache'
import type { Charge, Charged, Usage } from '../../charges'
import { thresholdOf } from '../../crowd'
import { timeToFree, totalOf } from '../../sliding-window'
import type { Store, TokenRefused } from '../../store'
import { CLOSED } from '../scripts/leases'
import type { Shard } from '../shard'
import { LeasedQuota, type Reservation } from './leased-quota'
import { QuotaParts } from './quota-parts'
import { UserTurns } from './user-turns'

type Spend<T> = (charges: Charge[]) => Promise<T>
type Decision = Charged | TokenRefused

const isApps = ({ name }: Charge): boolean => name === 'client'

/** The script needs to see the app's quota only where it may refuse, or the crowd rule keeps a record. */
const isPlain = ({ limit, cost, crowd }: Charge, used: number): boolean =>
  used + cost <= limit && (!crowd || (used < thresholdOf(limit) && !crowd.entry))

async function spendReserved<T extends Decision>(
  spend: Spend<T>,
  charges: Charge[],
  { buckets, now }: Reservation,
): Promise<T> {
  const at = charges.findIndex(isApps)
  const charge = charges[at] as Charge
  const used = totalOf(buckets)
  if (!isPlain(charge, used)) {
    const leased = buckets.map(({ lastHit, count }) => ({ ageMs: now - lastHit, count }))
    return spend(charges.with(at, { ...charge, leased }))
  }
  const decision = await spend(charges.toSpliced(at, 1))
  if (decision.outcome === 'refused') return decision
  const usage: Usage = {
    used: decision.outcome === 'admitted' ? used + charge.cost : used,
    exceeded: false,
    resetMs: timeToFree(buckets, 0, charge.windowMs, now),
  }
  return { ...decision, usages: decision.usages.toSpliced(at, 0, usage) }
}

/** Charges an app's quota wherever it is kept: at home, in the call's own script, or in parts, through leases. */
export class AppQuotas {
  readonly #quotas = new LRUCache<string, LeasedQuota>({ max: 10_000 })
  /** For a store without `slices`: the apps that other processes have sliced. It looks again now and then. */
  readonly #slicedByOthers = new LRUCache<string, true>({ max: 10_000 })
  readonly #turns = new UserTurns()

  constructor(
    private readonly of: (tag: string) => Shard,
    private readonly charge: Store['charge'],
    private readonly hasSlices: boolean,
  ) {}

  /** `spend` makes the call at the shard `tag`, with the charges that it is given. */
  spend(app: string, tag: string, charges: Charge[], spend: Spend<Decision>): Promise<Decision> {
    const at = charges.findIndex(isApps)
    const shared = charges[at]
    if (!shared) return spend(charges)
    const keepsHomeClosed = this.hasSlices || tag !== app
    if (keepsHomeClosed || this.#slicedByOthers.has(app))
      return this.#withLease(app, shared, charges, spend, keepsHomeClosed)

    return spend(charges).then((decision) => {
      if (decision.outcome !== 'over-quota' || (decision.usages[at]?.used ?? 0) < CLOSED) return decision
      // The token is spent and nothing was charged, so only the charges are left to make.
      this.#slicedByOthers.set(app, true, { ttl: Math.ceil(shared.windowMs / 4) })
      return this.#withLease(app, shared, charges, (rest) => this.charge(tag, rest), false)
    })
  }

  #withLease(
    app: string,
    shared: Charge,
    charges: Charge[],
    spend: Spend<Decision>,
    keepsHomeClosed: boolean,
  ): Promise<Decision> {
    const key = `${app} ${shared.windowMs}`
    const quota = this.#quotas.get(key) ?? new LeasedQuota(new QuotaParts(this.of, app, shared))
    this.#quotas.set(key, quota)

    // A call that can never fit is refused whatever the app has left, so nothing is leased for it.
    const claim = charges.some(({ cost, limit }) => cost > limit) ? { ...shared, cost: 0 } : shared

    const decide = async (): Promise<Decision> => {
      const reservation = await quota.reserve(claim, keepsHomeClosed)
      let decision: Decision | undefined
      try {
        return (decision = await spendReserved(spend, charges, reservation))
      } finally {
        reservation.settle(decision?.outcome === 'admitted')
      }
    }
    const own = charges.find(({ name }) => name === 'user')
    return own ? this.#turns.take(own, decide) : decide()
  }
}
