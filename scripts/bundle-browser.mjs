// Prints the browser client as one minified ES module. The build ships this, and the browser tests run it.
// Making it takes seconds and dozens of test files ask for it, so it is kept until one of its inputs changes.
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

const CACHE = 'node_modules/.cache/browser-bundle'
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => /\.(ts|mjs)$/.test(name))
    .map((name) => `${folder}/${name}`)

const inputs = [
  ...filesIn('lib/browser'),
  'lib/protocol.ts',
  ...filesIn('scripts'),
  'package-lock.json',
  'tsconfig.json',
]
const digest = createHash('sha256')
for (const input of inputs) digest.update(input).update(readFileSync(input))
const file = `${CACHE}/${digest.digest('hex')}.mjs`

if (!existsSync(file)) {
  const { minifyBrowser } = await import('./minify-browser.mjs')
  mkdirSync(CACHE, { recursive: true })
  // Written aside and then moved, since another process may be reading it.
  writeFileSync(`${file}.${process.pid}`, minifyBrowser('lib/browser/index.ts'))
  renameSync(`${file}.${process.pid}`, file)
}
process.stdout.write(readFileSync(file))
