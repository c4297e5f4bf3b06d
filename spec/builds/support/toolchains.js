// Builds the projects in ../fixtures with their own toolchains, outside this repository.
import { createHash } from 'node:crypto'
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import path from 'node:path'
import { browserBundle } from '../../../harness/browser-site'
import { folderWith } from '../../../harness/loopback'
import { nodeBinary } from '../../../harness/node-versions'
import { run } from '../../../harness/processes'

const FIXTURES = path.join(__dirname, '../fixtures')
const OUTPUTS = {
  angular: 'dist/app/browser',
  sveltekit: 'build',
  next: 'out',
  nuxt: '.output/public',
  'vite-pwa': 'dist',
}

/** Long enough for an install from nothing on a busy machine. */
export const BUILD_TIMEOUT_MS = 900_000

const digest = (...parts) => createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16)

const sourcesIn = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => path.join(entry.parentPath, entry.name))
    .sort()
    .map((file) => [path.relative(folder, file), readFileSync(file, 'utf8')])

/** Runs a step, unless an earlier run finished it. */
async function once(marker, step) {
  if (existsSync(marker)) return
  await step()
  writeFileSync(marker, '')
}

/** Gives the project this tree's browser client, where an install of the package would have put it. */
function addClient(project) {
  const folder = path.join(project, 'node_modules/express-spa-guard')
  const manifest = { name: 'express-spa-guard', type: 'module', exports: { './browser': './browser.js' } }
  mkdirSync(folder, { recursive: true })
  writeFileSync(path.join(folder, 'package.json'), JSON.stringify(manifest))
  writeFileSync(path.join(folder, 'browser.js'), browserBundle())
}

/**
 * Returns a function that builds one fixture and resolves to the folder of its output.
 * `BUILDS_CACHE` names a folder that keeps installs and builds between runs. Without it, all starts from nothing.
 */
export function toolchain(name) {
  const cache = process.env.BUILDS_CACHE ?? folderWith()
  const fixture = path.join(FIXTURES, name)
  const lock = readFileSync(path.join(fixture, 'package-lock.json'), 'utf8')
  const project = path.join(cache, `${name}-${digest(lock)}`)

  return async function build(variables = {}) {
    const output = `${project}-${digest(sourcesIn(fixture), browserBundle(), variables)}`
    const PATH = path.dirname(await nodeBinary('24')) + path.delimiter + process.env.PATH
    const env = { PATH, NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1', CI: 'true', ...variables }
    const npm = (...args) => run('npm', args, { cwd: project, env })

    await once(`${output}.built`, async () => {
      mkdirSync(project, { recursive: true })
      for (const entry of readdirSync(project).filter((entry) => entry !== 'node_modules')) {
        rmSync(path.join(project, entry), { recursive: true })
      }
      cpSync(fixture, project, { recursive: true })
      await once(`${project}.installed`, () =>
        npm('ci', '--prefer-offline', '--ignore-scripts', '--no-audit'),
      )
      addClient(project)
      await npm('run', 'build')
      cpSync(path.join(project, OUTPUTS[name]), output, { recursive: true, preserveTimestamps: true })
    })
    return output
  }
}
