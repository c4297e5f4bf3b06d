import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import path from 'node:path'
import { PROJECT, run } from './processes'

/** Version 0.1.0, whose processes and cached pages must keep working beside today's. */
const RELEASED_COMMIT = '730e0c0'

const CACHE = path.join(PROJECT, 'node_modules/.cache/released')

/**
 * The folder of the released package, built from this repository's history with the dependencies that it locked.
 * Its servers are `dist/index.js` and its browser client is `dist/browser.mjs`.
 */
export async function releasedPackage(): Promise<string> {
  const folder = path.join(CACHE, RELEASED_COMMIT)
  if (existsSync(folder)) return folder

  // Built aside and then moved, since another process may be doing the same.
  mkdirSync(CACHE, { recursive: true })
  const staging = mkdtempSync(`${folder}-`)
  try {
    await run('git', ['archive', '--output', path.join(staging, 'source.tar'), RELEASED_COMMIT])
    await run('tar', ['-xf', 'source.tar'], { cwd: staging })
    await run('npm', ['ci', '--prefer-offline', '--no-audit'], { cwd: staging })
    if (!existsSync(folder)) renameSync(staging, folder)
  } finally {
    rmSync(staging, { recursive: true, force: true })
  }
  return folder
}
