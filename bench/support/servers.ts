import path from 'node:path'
import { buildSync } from 'esbuild'
import { onCleanup } from '../../harness/cleanup'
import { folderWith } from '../../harness/loopback'
import { start } from '../../harness/processes'
import type { RedisServer } from '../../harness/redis'
import type { StackName } from './stacks'

export interface StackServer {
  origin: string
  /** After a garbage collection. */
  heapBytes(): Promise<number>
}

const PAGE = `<!doctype html><html><head><title>Shop</title></head><body>${'<p>Goods.</p>'.repeat(310)}</body></html>`
const ENTRY = path.join(__dirname, '../.build/stack-process.js')

// Plain JavaScript that requires the built package, so that no loader is in what is measured.
buildSync({
  entryPoints: [path.join(__dirname, 'stack-process.ts')],
  outfile: ENTRY,
  bundle: true,
  platform: 'node',
  packages: 'external',
  tsconfigRaw: {},
})

/** With BENCH_PROFILE set to a folder, each server leaves a CPU profile there. */
export async function startStack(name: StackName, redis: RedisServer): Promise<StackServer> {
  const folder = process.env.BENCH_PROFILE
  const profile = folder
    ? ['--cpu-prof', `--cpu-prof-dir=${folder}`, `--cpu-prof-name=${name}.cpuprofile`]
    : []
  const args = ['--expose-gc', ...profile, ENTRY, name, redis.url, folderWith({ 'index.html': PAGE })]
  const running = start(process.execPath, args, { env: { NODE_ENV: 'production' } })
  onCleanup(() => running.kill('SIGTERM'))
  const [, origin = '', heap = ''] = await running.printed(/listening (\S+) (\S+)\n/)
  return { origin, heapBytes: async () => Number(await (await fetch(heap)).text()) }
}

/** A number from Redis's INFO, or 0 where it has none. */
export async function redisFigure(redis: RedisServer, pattern: RegExp): Promise<number> {
  const matches = (await redis.command('INFO', 'everything')).matchAll(new RegExp(pattern, 'g'))
  return [...matches].reduce((sum, [, figure]) => sum + Number(figure), 0)
}
