// The memory store does not say how much it holds, so this watches its tables being written.
import { ExpiringTable } from '../../lib/stores/memory/expiring-table'

/** Calls `run` with a function that counts live entries, of the tables whose names pass its test. */
export async function watchingTables<T>(
  run: (entries: (isCounted: (name: string) => boolean) => number) => Promise<T>,
): Promise<T> {
  const tables = new Set<ExpiringTable<unknown>>()
  const { prototype } = ExpiringTable
  const ensureRoom = Reflect.get(prototype, 'ensureRoom')
  prototype.ensureRoom = function (...keys) {
    ensureRoom.apply(this, keys)
    tables.add(this)
  }
  try {
    return await run((isCounted) =>
      [...tables].reduce((sum, table) => sum + (isCounted(table['name']) ? table.keys().length : 0), 0),
    )
  } finally {
    prototype.ensureRoom = ensureRoom
  }
}
