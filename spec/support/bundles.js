import { buildSync } from 'esbuild'
import { PROJECT } from '../../harness/processes'

/** Bundles a module for the browser, apart from the client, as an app's own build would. */
export const bundle = (contents, options) =>
  buildSync({
    stdin: { contents, resolveDir: PROJECT },
    bundle: true,
    format: 'esm',
    target: 'es2022',
    write: false,
    ...options,
  }).outputFiles[0].text

export const interceptBundle = () => bundle(`export * from './lib/browser/intercept'`, { minify: true })

/** For a site's `before`. */
export const serveScripts = (scripts) => (app) => {
  for (const [path, text] of Object.entries(scripts)) app.get(path, (req, res) => res.type('js').send(text))
}

/** For a site's `earlyScript`: gives the page `intercept`, without calling it. */
export const LOAD_INTERCEPT = `window.intercept = (await import('/intercept.js')).intercept`
