// A store with the wrong prefix or database looks just like an empty one, and every command on it succeeds.
import type { SendToServer } from '../stores/redis/clients/link'
import type { Keyspace } from '../stores/redis/keyspace'
import { messageOf } from './errors'

/** Why this may be the wrong store. */
export interface Doubt {
  message: string
  /** Servers keep their data under another prefix, in this very database. */
  isUsedElsewhere: boolean
}

const KEYS_PER_SCAN = 5000
// For each master: a million keys.
const MAX_SCANS = 200
const MAX_PREFIXES_SHOWN = 5

// Bans, logins, quotas and consents. Other keys prove nothing, since `revoke` leaves some in an empty store.
const OUR_KEY = /^([!-z|~]*)v\d+:\{([^}]+)\}:(?:bans|f|u|app|address|quota|consent|whole-since)(?::|$)/

async function* keysOf(send: SendToServer): AsyncGenerator<string> {
  let cursor = '0'
  for (let scans = 0; scans < MAX_SCANS; scans++) {
    const command = ['SCAN', cursor, 'MATCH', '*v[0-9]:{*}:*', 'COUNT', `${KEYS_PER_SCAN}`]
    const [next, keys] = (await send(command)) as [string, string[]]
    yield* keys
    if (next === '0') return
    cursor = next
  }
  throw new Error('it has too many other keys')
}

async function search(masters: SendToServer[], ours: string): Promise<Doubt | undefined> {
  const others = new Set<string>()
  let hasBans = false
  for (const send of masters) {
    for await (const key of keysOf(send)) {
      const [, prefix, tag] = OUR_KEY.exec(key) ?? []
      if (prefix === undefined) continue
      // Bans are under the tag `*`, and an earlier command with the same mistake may have put them there.
      if (tag === '*') hasBans ||= prefix === ours
      else if (prefix === ours) return undefined
      else if (others.size < MAX_PREFIXES_SHOWN) others.add(prefix)
    }
  }

  const isUsedElsewhere = others.size > 0
  if (hasBans && !isUsedElsewhere) return undefined
  const nothing = `Nothing of express-spa-guard's${hasBans ? ', bans aside,' : ''} is stored under the prefix "${ours}" in this database.`
  const advice = isUsedElsewhere
    ? `Did you mean ${[...others].map((prefix) => `--prefix "${prefix}"`).join(' or ')}?`
    : "If your servers are in use, check --prefix and the URL's host and database."
  return { message: `${nothing} ${advice}`, isUsedElsewhere }
}

/** Looks for a key that a server has written here. Undefined if there is one. */
export async function survey(keyspace: Keyspace): Promise<Doubt | undefined> {
  const masters = await keyspace.openShard('*').masters()
  return search(masters, keyspace.start.replace(/v\d+:$/, '')).catch((error: unknown) => ({
    message: `Could not check that your servers use this prefix and database (${messageOf(error)}).`,
    isUsedElsewhere: false,
  }))
}
