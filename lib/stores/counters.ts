// Where the API's quotas keep each count. The middleware and the command both find them here.
import { fingerprint } from '../common/crypto'
import type { Counter } from './allowances'
import type { Store } from './store'

export interface AppCounter<Name = Counter['name']> {
  app: string
  counter: Counter & { name: Name }
}

/** Whose count it is, in a `quota()`. An address is an IPv4 address or an IPv6 /56. */
export type Holder = { key: string } | { userId: string } | { address: string }

/** `apiGuard`'s count of one user, or without `userId` that of the whole app. */
export const guardCounter = (clientId: string, userId?: string): AppCounter => ({
  app: clientId,
  counter:
    userId === undefined
      ? { name: 'client', subject: clientId }
      : { name: 'user', subject: fingerprint(userId) },
})

/** Each kind of holder has a word of its own in front, so that no key or user id can pass for another's. */
function subjectOf(holder: Holder): string {
  if ('key' in holder) return `key ${holder.key}`
  return 'userId' in holder ? `user ${holder.userId}` : `address ${holder.address}`
}

/** A count of the `quota()` with this name. */
export const ownCounter = (name: string, holder: Holder): AppCounter<'custom'> => ({
  // It belongs to no parent client, so that a tenant has one count in all of them. No client id has a slash.
  app: `quota/${name}`,
  counter: { name: 'custom', ownName: name, subject: fingerprint(subjectOf(holder)) },
})

/** For a user, this also empties the crowd rule's record, which would otherwise still hold their calls against them. */
export async function resetCounter(store: Store, { app, counter }: AppCounter): Promise<void> {
  await store.resetCounts(app, counter)
  if (counter.name === 'user') await store.resetCounts(app, { ...counter, name: 'taken' })
}
