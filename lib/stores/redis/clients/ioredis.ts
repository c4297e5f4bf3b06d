// iovalkey is a fork of ioredis, and the same in all that is used here.
import type { EventEmitter } from 'node:events'
import { isRecord } from '../../../common/checks'
import { SECOND } from '../../../common/time'
import { type ClientLink, type Command, holdWhile, ignore, type Link, type Spare, startingNode } from './link'

/** The parts of a `Redis` or a `Cluster` that we use. */
export interface Ioredis extends EventEmitter {
  status: string
  options: { keyPrefix?: string | Buffer; host?: string; port?: number; db?: number }
  condition?: { select: number } | null
  createBuiltinCommand(name: string): { string(args: Command): Promise<unknown> }
  connect(...args: unknown[]): Promise<unknown>
  disconnect(reconnect?: boolean): void
  quit(...args: unknown[]): Promise<unknown>
  duplicate(...overrides: object[]): Ioredis
}

interface Cluster extends Ioredis {
  /** For each slot, the addresses of its master and replicas. */
  slots: string[][]
  nodes(role: 'master'): Ioredis[]
  refreshSlotsCache(): void
}

const isCluster = (client: Ioredis): client is Cluster => 'refreshSlotsCache' in client

export function isIoredis(value: unknown): value is Ioredis {
  if (!isRecord(value) || typeof value.status !== 'string') return false
  return ['createBuiltinCommand', 'duplicate', 'on'].every((method) => typeof value[method] === 'function')
}

/** Unlike `call`, this escapes auto-pipelining, which in a Cluster would group our scripts by the wrong word. */
function send(client: Ioredis, [name = '', ...args]: Command): Promise<unknown> {
  return client.createBuiltinCommand(String(name).toLowerCase()).string.call(client, args)
}

function mastersOf(cluster: Cluster, slot: number | undefined): Ioredis[] {
  const isWanted = ({ options: { host = '', port = 0 } }: Ioredis): boolean =>
    slot === undefined || cluster.slots[slot]?.[0] === `${host}:${port}`
  return cluster.nodes('master').filter(isWanted)
}

function linkTo(client: Ioredis): Link {
  return {
    send: (_, command) => send(client, command),
    seemsReady: () => client.status === 'ready',
    ...(isCluster(client) && {
      masters: (slot) =>
        Promise.resolve(mastersOf(client, slot).map((node) => (command) => send(node, command))),
    }),
  }
}

function duplicate(client: Ioredis, turn: number): Ioredis {
  const common = { lazyConnect: true, enableOfflineQueue: true }
  if (isCluster(client)) {
    const node = startingNode(client.nodes('master'), turn)
    const start = node ? [{ host: node.options.host, port: node.options.port }] : []
    return client.duplicate(start, { ...common, clusterRetryStrategy: () => null })
  }
  return client.duplicate({
    ...common,
    // Which select() may have changed.
    db: client.condition?.select ?? client.options.db,
    retryStrategy: () => null,
    sentinelRetryStrategy: () => null,
    sentinelCommandTimeout: SECOND,
    disconnectTimeout: 0,
  })
}

function newSpare(client: Ioredis, turn: number): Spare {
  const spare = duplicate(client, turn).on('error', ignore)
  return { ...linkTo(spare), connect: () => spare.connect(), close: () => spare.disconnect() }
}

/** A client that was closed and one that gave up have the same status and events, so we watch the calls. */
function watchForClosing(client: Ioredis): () => boolean {
  let wasClosed = client.status === 'end'
  const connect = client.connect.bind(client)
  const disconnect = client.disconnect.bind(client)
  const quit = client.quit.bind(client)
  client.connect = (...args) => {
    wasClosed = false
    return connect(...args)
  }
  client.disconnect = (reconnect) => {
    wasClosed ||= !reconnect
    disconnect(reconnect)
  }
  client.quit = (...args) => {
    wasClosed = true
    return quit(...args)
  }
  return () => wasClosed
}

export function ioredisLink(client: Ioredis): ClientLink {
  // With lazyConnect, the status is `wait` until a command is sent.
  const isReconnecting = (): boolean => !['ready', 'wait', 'end'].includes(client.status)
  return {
    ...holdWhile(isReconnecting, client, linkTo(client)),
    resends: true,
    keyPrefix: client.options.keyPrefix?.toString() ?? '',
    wasClosed: watchForClosing(client),
    newSpare: (turn) => newSpare(client, turn),
    ...(isCluster(client) && { refreshSlots: () => client.refreshSlotsCache() }),
  }
}
