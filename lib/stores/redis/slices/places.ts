import { LRUCache } from 'lru-cache'
import { MINUTE } from '../../../common/time'
import type { AppList } from '../app-list'
import { userKey } from '../charge-format'
import { listKey } from '../login-methods'
import { findUser, placeUser } from '../scripts/places'
import type { Shard } from '../shard'
import { appOf, sliceFor, sliceTags } from './tags'

const MAX_REMEMBERED_USERS = 100_000

/**
 * Knows which shard holds a user's logins: the app's home, or one of its slices. `slices` decides only where
 * a user with no login starts. The home records the choice, so any process can serve any user, whatever its options.
 */
export class Places {
  readonly #slicesByApp = new LRUCache<string, string[]>({ max: 10_000 })
  /** The users who were found somewhere else than `slices` would put them. */
  readonly #strays = new LRUCache<string, string>({ maxSize: MAX_REMEMBERED_USERS, sizeCalculation: () => 1 })

  constructor(
    private readonly of: (tag: string) => Shard,
    private readonly apps: AppList,
    private readonly slices: number | undefined,
  ) {}

  /** Right for a user whom this process has just served, and for nearly any other. */
  likely(app: string, user: string): string {
    return (this.#strays.size > 0 ? this.#strays.get(`${app} ${user}`) : undefined) ?? this.#wanted(app, user)
  }

  async recorded(app: string, user: string): Promise<string> {
    return (await this.#find(app, user)).tag ?? app
  }

  /** The place for a login that is about to open. */
  async forNewLogin(app: string, user: string, lifetimeMs: number): Promise<string> {
    const tag = await this.of(app).run<string>(placeUser, (key) => ({
      user: key(userKey(user)),
      list: key(listKey(user)),
      ends: key('ends'),
      home: app,
      wanted: this.#wanted(app, user),
      // The margin covers the moment until it opens, and the clocks of two shards.
      keepMs: lifetimeMs + MINUTE,
    }))
    this.#remember(app, user, tag)
    return tag
  }

  /** Asks the likely place, and only if that has no such login, the others. */
  ask<T>(
    app: string,
    user: string,
    ask: (tag: string) => Promise<T>,
    isMissing: (answer: T) => boolean,
  ): Promise<T> {
    const likely = this.likely(app, user)
    const askOthers = async (first: T): Promise<T> => {
      for (const tag of new Set([await this.recorded(app, user), app, this.#wanted(app, user)])) {
        if (tag === likely) continue
        const answer = await ask(tag)
        if (isMissing(answer)) continue
        this.#remember(app, user, tag)
        return answer
      }
      return first
    }
    return ask(likely).then((first) => (isMissing(first) ? askOthers(first) : first))
  }

  /** Visits every place where the user may have a login. It visits all that it can before it reports a failure. */
  async forEach(app: string, user: string, visit: (tag: string) => Promise<void>): Promise<void> {
    const visits = new Map<string, Promise<void>>()
    const visitOnce = async (tag: string): Promise<void> => {
      if (appOf(tag) === app && !visits.has(tag)) await visits.set(tag, visit(tag)).get(tag)
    }
    const homeThenRecorded = async (): Promise<void> => {
      // In this order, a login that opens meanwhile either stays at home or is in the record.
      await visitOnce(app)
      const { tag, isSliced } = await this.#find(app, user)
      if (tag !== undefined) await visitOnce(tag)
      // Redis may have lost the record and kept the logins.
      else if (isSliced) await this.apps.forEach(visitOnce)
    }
    await allSettled([homeThenRecorded(), visitOnce(this.likely(app, user))])
    await allSettled([...visits.values()])
  }

  #find(app: string, user: string): Promise<{ tag?: string; isSliced: boolean }> {
    return this.of(app).run(findUser, (key) => ({ user: key(userKey(user)), ends: key('ends') }))
  }

  #wanted(app: string, user: string): string {
    if (this.slices === undefined) return app
    let tags = this.#slicesByApp.get(app)
    if (!tags) this.#slicesByApp.set(app, (tags = sliceTags(app, this.slices)))
    return sliceFor(user, tags)
  }

  #remember(app: string, user: string, tag: string): void {
    if (tag === this.#wanted(app, user)) this.#strays.delete(`${app} ${user}`)
    else this.#strays.set(`${app} ${user}`, tag)
  }
}

/** Waits for all, and then rejects if any did. */
export async function allSettled(tasks: Promise<unknown>[]): Promise<void> {
  for (const result of await Promise.allSettled(tasks)) if (result.status === 'rejected') throw result.reason
}
