import { randomText } from '../../common/crypto'
import { MINUTE } from '../../common/time'
import { StoreError } from '../store'
import type { SendToServer } from './clients/link'
import type { Keyspace } from './keyspace'
import * as scripts from './scripts/apps'
import type { Script } from './scripts/script'
import type { Shard } from './shard'
import { CLUSTER_SLOTS } from './slices/tags'

/**
 * The apps and slices that have logins, so that a user can be revoked at all of them. Redis may lose this list and keep
 * the logins, so it counts as complete only after a scan of the keys has confirmed it.
 */
export class AppList {
  #scanning: Promise<void> | undefined

  constructor(
    private readonly shard: Shard,
    private readonly keyspace: Keyspace,
  ) {}

  /** The margin covers the clocks of two shards. */
  register(app: string, lifetimeMs: number): Promise<unknown> {
    return this.#run(scripts.registerApp, { app, keepMs: lifetimeMs + MINUTE })
  }

  /** Visits every app that has logins. If it cannot be sure of that, it visits those it knows and rejects. */
  async forEach(visit: (app: string) => Promise<void>): Promise<void> {
    const listed = await this.#read()
    await Promise.all(listed.apps.map(visit))
    if (listed.isComplete) return

    await (this.#scanning ??= this.#scan().finally(() => (this.#scanning = undefined)))
    const { apps, isComplete } = await this.#read()
    await Promise.all(apps.filter((app) => !listed.apps.includes(app)).map(visit))
    if (!isComplete) throw incomplete('Redis keeps losing the list')
  }

  #run<T>(script: Script, call: object): Promise<T> {
    return this.shard.run(script, (key) => ({ ...call, apps: key('apps') }))
  }

  async #read(): Promise<{ apps: string[]; isComplete: boolean }> {
    const list = await this.#run<{ entries: string; isComplete: boolean }>(scripts.listApps, {})
    const apps = list.entries.split(' ').filter((entry) => entry !== '' && !entry.startsWith('*'))
    return { apps, isComplete: list.isComplete }
  }

  async #scan(): Promise<void> {
    const scan = randomText(9)
    try {
      await this.#run(scripts.beginScan, { scan })
      const masters = await this.shard.masters()
      const layout = await this.#layoutOf(masters)
      const found = await Promise.all(masters.map((send) => appsWithUsers(send, this.keyspace.start)))
      if (layout !== (await this.#layoutOf(masters))) throw new StoreError('the Cluster is moving slots')
      await this.#run(scripts.endScan, { scan, found: found.flat() })
    } catch (error) {
      throw error instanceof StoreError ? incomplete(error.message, error) : error
    }
  }

  /** Which slots each master holds. A scan would miss the keys of an unknown master, or those on the move. */
  async #layoutOf(masters: SendToServer[]): Promise<string> {
    const { client } = this.keyspace.connection
    if (!client.masters) return ''
    const ranges = (await Promise.all(masters.map(ownSlots))).flat()
    if (ranges.some((range) => range.startsWith('['))) throw new StoreError('the Cluster is moving slots')
    if (ranges.reduce((sum, range) => sum + sizeOf(range), 0) === CLUSTER_SLOTS) return ranges.join()
    client.refreshSlots?.(this.keyspace.start)
    throw new StoreError('the Redis client does not know every master of the Cluster')
  }
}

function incomplete(why: string, cause?: Error): StoreError {
  const message = `Some logins may not be revoked, since the list of apps could not be confirmed (${why}). Try again, or name the clientId.`
  return new StoreError(message, { cause })
}

/** Such as `0-5460` or `7`. A slot that is on the move is in brackets. */
async function ownSlots(send: SendToServer): Promise<string[]> {
  const nodes = String(await send(['CLUSTER', 'NODES']))
  const fields = /^.* myself,master.*$/m.exec(nodes)?.[0].trim().split(' ') ?? []
  return fields.slice(8)
}

function sizeOf(range: string): number {
  const [first = 0, last = first] = range.split('-').map(Number)
  return last - first + 1
}

/** A login lives only while its user's key does, so an app with no such key has no logins. */
async function appsWithUsers(send: SendToServer, start: string): Promise<string[]> {
  const pattern = `${start.replace(/[*?[\]\\]/g, '\\$&')}{*}:u:*`
  const apps = new Set<string>()
  let cursor = '0'
  do {
    const [next, keys] = (await send(['SCAN', cursor, 'MATCH', pattern, 'COUNT', '1000'])) as [
      string,
      string[],
    ]
    for (const key of keys) {
      const app = /^\{([^}]+)\}:u:/.exec(key.slice(start.length))?.[1]
      if (app) apps.add(app)
    }
    cursor = next
  } while (cursor !== '0')
  return [...apps]
}
