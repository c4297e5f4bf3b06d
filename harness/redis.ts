import path from 'node:path'
import { createClient } from 'redis'
import { onCleanup } from './cleanup'
import { folderWith, freePort, until } from './loopback'
import { run, type Running, start } from './processes'

export interface RedisServer {
  port: number
  url: string
  /** Through redis-cli, on a connection of its own. */
  command(...args: (string | number)[]): Promise<string>
  signal(signal: NodeJS.Signals): void
  kill(): Promise<unknown>
  /** On the same port and folder. */
  start(): Promise<void>
}

async function startServer(config: string, ...args: string[]): Promise<RedisServer> {
  const port = await freePort()
  const folder = folderWith({ 'redis.conf': `bind 127.0.0.1\nport ${port}\n${config}\n` })
  let running: Running
  const server: RedisServer = {
    port,
    url: `redis://127.0.0.1:${port}`,
    command: async (...words) => (await run('redis-cli', ['-p', `${port}`, ...words.map(String)])).trim(),
    signal: (signal) => void running.child.kill(signal),
    kill: () => running.kill(),
    async start() {
      running = start('redis-server', [path.join(folder, 'redis.conf'), ...args], { cwd: folder })
      await running.printed(/Ready to accept connections|\+monitor/)
    },
  }
  await server.start()
  return server
}

export const startRedis = (config = ''): Promise<RedisServer> =>
  startServer(`save ""\nrepl-diskless-sync-delay 0\n${config}`)

export async function startReplicaOf(master: RedisServer): Promise<RedisServer> {
  const replica = await startRedis(`replicaof 127.0.0.1 ${master.port}`)
  await until(async () => (await replica.command('INFO', 'replication')).includes('master_link_status:up'))
  return replica
}

export async function startSentinelOf(master: RedisServer, downAfterMs = 500): Promise<RedisServer> {
  const settings = [
    `monitor main 127.0.0.1 ${master.port} 1`,
    `down-after-milliseconds main ${downAfterMs}`,
    'failover-timeout main 3000',
  ]
  return startServer(settings.map((line) => `sentinel ${line}`).join('\n'), '--sentinel')
}

/** The masters, then their replicas. A master that is down does not stop the others. */
export async function startCluster(replicasEach = 0, masters = 3): Promise<RedisServer[]> {
  const nodes: RedisServer[] = []
  while (nodes.length < masters * (1 + replicasEach))
    nodes.push(
      await startRedis(
        `cluster-enabled yes\ncluster-announce-ip 127.0.0.1\ncluster-require-full-coverage no\ncluster-node-timeout ${replicasEach ? 2000 : 15_000}\ncluster-port ${await freePort()}`,
      ),
    )
  const addresses = nodes.map(({ port }) => `127.0.0.1:${port}`)
  const create = [
    '--cluster',
    'create',
    ...addresses,
    '--cluster-replicas',
    `${replicasEach}`,
    '--cluster-yes',
  ]
  // redis-cli makes no Cluster of fewer than three masters.
  if (nodes.length === 1) await nodes[0]?.command('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383)
  else await run('redis-cli', create)
  for (const node of nodes)
    await until(async () => (await node.command('CLUSTER', 'INFO')).includes('state:ok'))
  return nodes
}

interface Connectable {
  connect(): Promise<unknown>
  destroy(): unknown
  on(event: 'error', listener: () => void): unknown
}

export async function connected<Client extends Connectable>(client: Client): Promise<Client> {
  client.on('error', () => undefined)
  await client.connect()
  onCleanup(async () => {
    try {
      await client.destroy()
    } catch {
      // node-redis 5 throws if the client, or a node of its cluster, has closed already.
    }
  })
  return client
}

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- node-redis's type has no short name
export const clientOf = (url: string) => connected(createClient({ url, socket: { reconnectStrategy: 50 } }))
