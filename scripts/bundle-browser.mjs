// Prints the browser client as one minified ES module. The build ships this, and the browser tests run it.
import { fileURLToPath } from 'node:url'
import { minifySync } from '@swc/core'
import { buildSync } from 'esbuild'

// Properties that are shortened, so that the source can afford long names. Leaving one out costs only bytes.
// Never list one that is public, stored, sent, built into browsers, or reached by a string.
const INTERNAL_NAMES = `
  appRoot isApi maxLanes
  attempt authorization beganAt failures hasComeBack isAsked trip
  browser isSessionEnding loadedAt marks settings tab to
  confirmsSessionEnd discard forgetsBack hold logOut restorePage retryInMs revokesAtOnce showUrl start
  current inTurn keeper leaving loggingOut perform sessionFor until
  forget note read refreshToken revoke revokeAll revokeOwn session sessionEnded spend take update
  endIfLoggedOut family msToWait requestTokens signer tokens tokenType
  acquire alive attempts expiresAt fail free freshen generation idle isEmpty isInDoubt lifeMs owns
  refreshAt release serve wasCrowded writesInFlight
  arrived isUnexplained request successor urls
`

const [{ text }] = buildSync({
  entryPoints: [fileURLToPath(new URL('../lib/browser/index.ts', import.meta.url))],
  bundle: true,
  minify: true,
  mangleProps: new RegExp(`^(${INTERNAL_NAMES.trim().replace(/\s+/g, '|')})$`),
  format: 'esm',
  target: 'es2022',
  write: false,
}).outputFiles

// swc also inlines what is used once, which esbuild does not.
process.stdout.write(minifySync(text, { module: true, ecma: 2022, compress: { passes: 3 } }).code)
