import type { RedisClient } from '../stores/redis/clients'

const CONNECT_TIMEOUT_MS = 5000

interface Topology {
  url: string
  cluster?: boolean
  /** The name of the master, when `url` is a sentinel's. */
  sentinel?: string
}

type Client = RedisClient & {
  connect(): Promise<unknown>
  on(event: 'error', listener: () => void): unknown
}

async function createClient({ url, cluster, sentinel }: Topology): Promise<Client> {
  const redis = await import('redis').catch(() => {
    throw new Error("This command needs the 'redis' package: npm install redis")
  })
  const { hostname: host, port, protocol, username, password } = new URL(url)
  const socket = { reconnectStrategy: false as const }
  if (!cluster && sentinel === undefined) return redis.createClient({ url, socket })

  // The other nodes are found by address alone, so they need the URL's credentials spelled out.
  const eachNode = {
    username: decodeURIComponent(username) || undefined,
    password: decodeURIComponent(password) || undefined,
    socket: protocol === 'rediss:' ? { ...socket, tls: true as const } : socket,
  }
  if (sentinel === undefined) return redis.createCluster({ rootNodes: [{ url }], defaults: eachNode })
  return redis.createSentinel({
    name: sentinel,
    sentinelRootNodes: [{ host, port: Number(port || 26379) }],
    nodeClientOptions: eachNode,
    sentinelClientOptions: eachNode,
  })
}

/** No message holds the URL, which may hold a password. */
export async function connect(topology: Topology): Promise<Client> {
  if (!/^rediss?:\/\//.test(topology.url) || !URL.canParse(topology.url)) {
    throw new TypeError('The Redis URL must look like redis://host:6379 or rediss://user:password@host:6379')
  }
  const client = await createClient(topology)
  // The call that fails reports the error.
  client.on('error', () => undefined)
  const timeout = new Promise((_, reject) =>
    setTimeout(reject, CONNECT_TIMEOUT_MS, new Error('no answer')).unref(),
  )
  try {
    await Promise.race([client.connect(), timeout])
    return client
  } catch (error) {
    const { message, code } = error as NodeJS.ErrnoException
    throw new Error(`Cannot connect to Redis at ${new URL(topology.url).host}: ${message || (code ?? '')}`, {
      cause: error,
    })
  }
}
