// The server ships as CommonJS alone, so that `import` and `require` share one copy of its state.
// The browser client and `intercept` also ship as one ES module each, which a page can load without a bundler.
import { execFileSync } from 'node:child_process'
import { chmodSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { build } from 'esbuild'

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')

rmSync('dist', { recursive: true, force: true })
// `npm run typecheck` checks the types, so an install from git need not.
execFileSync(process.execPath, [tsc, '--project', 'tsconfig.build.json', '--noCheck'], { stdio: 'inherit' })
chmodSync('dist/cli/main.js', 0o755)

writeFileSync('dist/browser.mjs', execFileSync(process.execPath, ['scripts/bundle-browser.mjs']))
await build({
  entryPoints: ['lib/browser/intercept/index.ts'],
  outfile: 'dist/intercept.mjs',
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
})
writeFileSync('dist/browser.d.mts', "export * from './browser/index.js'\n")
writeFileSync('dist/intercept.d.mts', "export * from './browser/intercept/index.js'\n")
