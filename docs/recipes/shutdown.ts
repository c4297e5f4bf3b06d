import type { Server } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'

/** `closeRedis` is `() => client.close()` for node-redis, and `() => client.quit()` for ioredis. */
export function stopOnSigterm(server: Server, closeRedis: () => Promise<unknown>, graceMs = 5000): void {
  async function stop(): Promise<void> {
    // Requests under way may finish. Streams and sockets never do, so the wait has a limit.
    const drained = new Promise((resolve) => server.close(resolve))
    setInterval(() => server.closeIdleConnections(), 100)
    await Promise.race([drained, sleep(graceMs)])
    // A client waits for its last replies, which never come if Redis is down.
    await Promise.race([closeRedis(), sleep(1000)])
  }
  process.once('SIGTERM', () => void stop().finally(() => process.exit()))
}
