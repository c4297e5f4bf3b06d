import { existsSync } from 'node:fs'
import path from 'node:path'
import { type Browser, chromium } from 'playwright-core'
import { onCleanup } from './cleanup'

// The headless shell is the same engine with no window around it, and opens a page for a fifth of the CPU.
const NAMES = ['chromium-headless-shell', 'chromium', 'chromium-browser', 'google-chrome']

function findChromium(): string {
  const folders = (process.env.PATH ?? '').split(path.delimiter)
  const candidates = NAMES.flatMap((name) => folders.map((folder) => path.join(folder, name)))
  const found = process.env.CHROMIUM_PATH ?? candidates.find((file) => existsSync(file))
  if (!found) throw new Error('No Chromium on PATH. Run npm test, or set CHROMIUM_PATH.')
  return found
}

export async function launchChromium(): Promise<Browser> {
  const browser = await chromium.launch({
    executablePath: findChromium(),
    // No name resolves but loopback's, so the browser cannot call home.
    args: ['--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost'],
  })
  onCleanup(() => browser.close())
  return browser
}
