import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createServer as createHttpServer, type RequestListener } from 'node:http'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import path from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { onCleanup } from './cleanup'

export { sleep }

export async function listen(app: RequestListener, host = '127.0.0.1'): Promise<string> {
  const server = createHttpServer(app).listen(0, host)
  // Longer than any test, so that a client never meets a connection as it closes.
  server.keepAliveTimeout = 600_000
  await once(server, 'listening')
  onCleanup(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
}

const handedOut = new Set<number>()

/** Below the range that systems give to outgoing connections, so it stays free while its server restarts. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(12_000, 32_000)
    if (handedOut.has(port)) continue
    const probe = createServer().listen(port, '127.0.0.1')
    try {
      await once(probe, 'listening')
    } catch {
      continue
    }
    await once(probe.close(), 'close')
    handedOut.add(port)
    return port
  }
}

/** Polls until `read` gives something truthy. Its errors count as not yet. */
export async function until<T>(read: () => T | Promise<T>, timeoutMs = 20_000): Promise<T> {
  const deadline = performance.now() + timeoutMs
  for (let cause: unknown; ; await sleep(20)) {
    try {
      const value = await read()
      if (value) return value
    } catch (error) {
      cause = error
    }
    if (performance.now() > deadline) throw new Error(`Never came true: ${read.toString()}`, { cause })
  }
}

export function folderWith(files: Record<string, string | Buffer> = {}): string {
  const folder = mkdtempSync(path.join(tmpdir(), 'spa-guard-test-'))
  onCleanup(() => rmSync(folder, { recursive: true, force: true }))
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(path.dirname(path.join(folder, name)), { recursive: true })
    writeFileSync(path.join(folder, name), content)
  }
  return folder
}
