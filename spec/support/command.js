import { symlinkSync } from 'node:fs'
import path from 'node:path'
import { buildSync } from 'esbuild'
import { folderWith } from '../../harness/loopback'
import { PROJECT, start } from '../../harness/processes'

let bundle

/**
 * Installs the command in a project that has just these Redis packages, each as `[its name, ours for it]`.
 * Gives a function that runs it, whose `json` adds `--json` and parses the standard output alone.
 * Call this in `beforeAll`.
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

  function launch(args, REDIS_URL, env, ...more) {
    const words = Array.isArray(args) ? args : args.split(' ')
    return start(process.execPath, [path.join(folder, 'main.js'), ...words, ...more], {
      cwd: folder,
      env: { REDIS_URL, NODE_PATH: '', ...env },
    })
  }

  async function run(...call) {
    const running = launch(...call)
    return { code: await running.exited, output: running.output() }
  }

  async function json(args, url, env) {
    const running = launch(args, url, env, '--json')
    let stdout = ''
    running.child.stdout.on('data', (chunk) => (stdout += chunk))
    if ((await running.exited) !== 0) throw new Error(running.output())
    return JSON.parse(stdout)
  }
  return Object.assign(run, { json })
}
