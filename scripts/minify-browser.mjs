// Each minifier here finds something that the one before it leaves.
import { minifySync, transformSync } from '@swc/core'
import { buildSync } from 'esbuild'
import { minifySync as oxc } from 'vite'
import { internalNames } from './internal-names.mjs'

const TARGET = 'es2022'

export function minifyBrowser(entry) {
  const [bundled] = buildSync({
    entryPoints: [entry],
    bundle: true,
    minify: true,
    mangleProps: new RegExp(`^(${internalNames(entry).join('|')})$`),
    format: 'esm',
    target: TARGET,
    write: false,
  }).outputFiles

  // Strings that are joined with + compress better than templates, and can be folded with constants.
  const env = { targets: 'chrome 120', include: ['transform-template-literals'], loose: true }
  const joined = transformSync(bundled.text, { swcrc: false, env })
  // swc inlines what is used once, and oxc then picks names that repeat more.
  const inlined = minifySync(joined.code, { module: true, ecma: 2022, compress: { passes: 3 } })
  const { code, errors } = oxc('browser.mjs', inlined.code, { module: true, compress: { target: TARGET } })
  if (errors.length > 0) throw new Error(errors[0].message)
  return code
}
