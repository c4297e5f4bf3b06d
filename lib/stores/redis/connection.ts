import { type Check, fail, isRecord } from '../../common/checks'
import { warnOnce } from '../../common/warnings'

/** What node-redis's `createClient`, `createCluster` and `createSentinel` return. */
export interface RedisClient {
  readonly isOpen: boolean
  sendCommand(...args: never[]): Promise<unknown>
}

export interface Connection {
  /** False when a command could only wait in the client's offline queue. */
  isReady(): boolean
  send(routingKey: string, command: string[]): Promise<unknown>
  /** Called when the key's node is not answering. */
  lookForNewMaster(key: string): void
}

interface NodeRedis {
  isOpen: boolean
  isReady?: boolean
  sendCommand(...args: unknown[]): Promise<unknown>
  listenerCount(event: string): number
  on(event: string, listener: (error: Error) => void): unknown
}

// One timer of ours covers a whole batch, and replies must be strings whatever the client prefers.
const COMMAND_OPTIONS = { timeout: undefined, typeMapping: undefined }

function isNodeRedis(value: unknown): value is NodeRedis {
  if (!isRecord(value) || typeof value.isOpen !== 'boolean') return false
  return ['sendCommand', 'withTypeMapping', 'on'].every((method) => typeof value[method] === 'function')
}

function sender(client: NodeRedis): Connection['send'] {
  if ('masters' in client) return (key, command) => client.sendCommand(key, false, command, COMMAND_OPTIONS)
  if ('getMasterNode' in client) return (_, command) => client.sendCommand(false, command, COMMAND_OPTIONS)
  return (_, command) => client.sendCommand(command, COMMAND_OPTIONS)
}

/** A node-redis 5 cluster learns of a failover only from a MOVED reply, so we ask a random node for the key. */
function lookForNewMaster(client: NodeRedis, key: string): void {
  if (!('masters' in client)) return
  client.sendCommand(undefined, false, ['EXISTS', key], COMMAND_OPTIONS).catch(() => undefined)
}

export const connection: Check<Connection> = (client, name) => {
  if (!isNodeRedis(client)) {
    fail(
      name,
      "must come from createClient, createCluster or createSentinel of the 'redis' package (node-redis 5 or 6); ioredis and others do not work",
    )
  }
  if (!client.isOpen) fail(name, 'is not connected; call await client.connect() first')

  // With no listener, the first lost connection would end the process.
  if (client.listenerCount('error') === 0) {
    client.on('error', () => {
      warnOnce(
        client,
        'REDIS_ERROR',
        "the Redis client reported an error. See it with client.on('error', …).",
      )
    })
  }
  return {
    isReady: () => client.isOpen && client.isReady !== false,
    send: sender(client),
    lookForNewMaster: (key) => lookForNewMaster(client, key),
  }
}
