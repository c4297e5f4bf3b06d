import { type BanChanges, type BanRecord, type Store, StoreError } from '../store'
import * as scripts from './scripts/bans'
import type { Script } from './scripts/script'
import type { Shard } from './shard'

export type BanMethods = Pick<Store, 'ban' | 'banOffender' | 'liftBan' | 'banChanges'>

function unlessFull<T>(result: T | false): T {
  if (result === false) throw new StoreError('The table of bans is full')
  return result
}

export function banMethods(shard: Shard): BanMethods {
  function run<T>(script: Script, call: object): Promise<T> {
    return shard.run(script, (key) => {
      for (const name of scripts.BAN_KEYS) key(`bans:${name}`)
      return call
    })
  }

  return {
    ban: async (range, reason, durationMs) =>
      unlessFull(await run<BanRecord | false>(scripts.ban, { range, reason, durationMs })),

    banOffender: async (offence) =>
      unlessFull(await run<{ record: BanRecord; isNew: boolean } | false>(scripts.banOffender, offence)),

    liftBan: (range) => run(scripts.liftBan, { range }),

    async banChanges(after) {
      const read = (): Promise<Omit<BanChanges, 'records'> | false> => run(scripts.banChanges, after ?? {})
      const changes = (await read()) || (await run(scripts.mendBans, {}).then(read))
      if (!changes) throw new StoreError('Redis keeps losing the keys that hold the bans')
      // Lua cannot tell an empty array from an empty object, so the script leaves it out.
      return { records: [], ...changes }
    },
  }
}
