import { createRequire } from 'node:module'
import { isRecord } from '../common/checks'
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
  on(event: 'error', listener: (error: unknown) => void): unknown
}

type Ioredis = typeof import('ioredis').Redis

interface UrlParts {
  host: string
  port?: number
  isTls: boolean
  login: { username?: string; password?: string }
}

/** The other nodes are found by address alone, so they need the URL's credentials spelled out. */
function partsOf(url: string): UrlParts {
  const { hostname, port, protocol, username, password } = new URL(url)
  return {
    host: hostname.replace(/^\[|\]$/g, ''),
    port: port ? Number(port) : undefined,
    isTls: protocol === 'rediss:',
    login: {
      username: decodeURIComponent(username) || undefined,
      password: decodeURIComponent(password) || undefined,
    },
  }
}

function withNodeRedis(redis: typeof import('redis'), { url, cluster, sentinel }: Topology): Client {
  const socket = { reconnectStrategy: false as const }
  if (!cluster && sentinel === undefined) return redis.createClient({ url, socket })

  const { host, port = 26379, isTls, login } = partsOf(url)
  const eachNode = { ...login, socket: isTls ? { ...socket, tls: true as const } : socket }
  if (sentinel === undefined) return redis.createCluster({ rootNodes: [{ url }], defaults: eachNode })
  return redis.createSentinel({
    name: sentinel,
    sentinelRootNodes: [{ host, port }],
    nodeClientOptions: eachNode,
    sentinelClientOptions: eachNode,
  })
}

function withIoredis(Redis: Ioredis, { url, cluster, sentinel }: Topology): Client {
  const never = (): null => null
  // The ready check needs INFO, which the doctor must be able to find missing.
  const common = { lazyConnect: true, retryStrategy: never, enableReadyCheck: false }
  if (!cluster && sentinel === undefined) return new Redis(url, common)

  const { host, port, isTls, login } = partsOf(url)
  const tls = isTls ? {} : undefined
  if (sentinel === undefined) {
    const options = { lazyConnect: true, clusterRetryStrategy: never, redisOptions: { ...login, tls } }
    // A certificate names the host, not its address.
    return new Redis.Cluster([{ host, port }], { ...options, dnsLookup: (name, done) => done(null, name) })
  }
  return new Redis({
    ...common,
    ...login,
    name: sentinel,
    sentinels: [{ host, port }],
    sentinelRetryStrategy: never,
    sentinelUsername: login.username,
    sentinelPassword: login.password,
    ...(tls && { tls, sentinelTLS: tls, enableTLSForSentinelMode: true }),
  })
}

/** Undefined if it is not installed. */
function load(name: string): unknown {
  try {
    return createRequire(__filename)(name)
  } catch (error) {
    if (isRecord(error) && error.code === 'MODULE_NOT_FOUND') return undefined
    throw error
  }
}

/** Uses whichever supported package is installed. */
function createClient(topology: Topology): Client {
  const redis = load('redis')
  // node-redis 4 has no sentinels, and is too old.
  if (isRecord(redis) && redis.createSentinel) return withNodeRedis(redis as typeof import('redis'), topology)
  const ioredis = load('ioredis') ?? load('iovalkey')
  if (ioredis) return withIoredis(ioredis as Ioredis, topology)
  throw new Error("This command needs the 'redis' package (5 or 6), ioredis or iovalkey: npm install redis")
}

/** No message holds the URL, which may hold a password. */
export async function connect(topology: Topology): Promise<Client> {
  if (!/^rediss?:\/\//.test(topology.url) || !URL.canParse(topology.url)) {
    throw new TypeError('The Redis URL must look like redis://host:6379 or rediss://user:password@host:6379')
  }
  const client = createClient(topology)
  // The first error says why, where the rejection may say only that the connection closed.
  let firstError: Error | undefined
  client.on('error', (error) => (firstError ??= error instanceof Error ? error : undefined))
  const timeout = new Promise((_, reject) =>
    setTimeout(reject, CONNECT_TIMEOUT_MS, new Error('no answer')).unref(),
  )
  try {
    await Promise.race([client.connect(), timeout])
    return client
  } catch (error) {
    const { message, code } = (firstError ?? error) as NodeJS.ErrnoException
    throw new Error(`Cannot connect to Redis at ${new URL(topology.url).host}: ${message || (code ?? '')}`, {
      cause: error,
    })
  }
}
