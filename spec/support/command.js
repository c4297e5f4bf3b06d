import { symlinkSync } from 'node:fs'
import path from 'node:path'
import { buildSync } from 'esbuild'
import { folderWith } from '../../harness/loopback'
import { PROJECT, start } from '../../harness/processes'

let bundle

/**
 * Installs the command in a project that has just these Redis packages, each as `[its name, ours for it]`.
 * Gives a function that runs it. Call this in `beforeAll`.
 */
export function installCommand(...packages) {
  bundle ??= buildSync({
    entryPoints: [path.join(PROJECT, 'lib/cli/main.ts')],
    bundle: true,
    platform: 'node',
    write: false,
  }).outputFiles[0].text
  const folder = folderWith({ 'main.js': bundle, 'node_modules/.keep': '' })
  for (const [name, ours = name] of packages)
    symlinkSync(path.join(PROJECT, 'node_modules', ours), path.join(folder, 'node_modules', name))

  return async (args, REDIS_URL, env) => {
    const words = Array.isArray(args) ? args : args.split(' ')
    const running = start(process.execPath, [path.join(folder, 'main.js'), ...words], {
      cwd: folder,
      env: { REDIS_URL, NODE_PATH: '', ...env },
    })
    return { code: await running.exited, output: running.output() }
  }
}
