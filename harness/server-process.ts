// The three roles on Redis, in a process of their own. Prints each handler run and each event as a line.
import { createRequire } from 'node:module'
import express from 'express'
import {
  apiGuard,
  authorizationServer,
  type GuardEvent,
  type Quota,
  redisStore,
  spaHost,
} from 'express-spa-guard'
import type * as Ioredis from 'ioredis'
import type * as NodeRedis from 'redis'
import { listen } from './loopback'

type Client = Parameters<typeof redisStore>[0]['client']

interface Config {
  nodeRedis?: 5 | 6
  /** In place of node-redis, for a Cluster. */
  ioredis?: boolean
  url?: string
  sentinelPort?: number
  clusterUrl?: string
  slices?: number
  root: string
  secret: string[]
  userQuota?: Quota
  /** Makes this machine's clock wrong. */
  clockSkewMs?: number
}

const ROOMY = { limit: 100_000_000, windowMs: 60_000 }

// Each client takes long to load, and a process needs only one.
const load = createRequire(__filename)

/** Default options and no error listener, as in a hurried deployment. */
async function connect({ nodeRedis, ioredis, url, sentinelPort, clusterUrl }: Config): Promise<Client> {
  if (ioredis && clusterUrl) return new (load('ioredis') as typeof Ioredis).Cluster([clusterUrl])
  const { createClient, createCluster, createSentinel } = load(
    nodeRedis === 5 ? 'redis5' : 'redis',
  ) as typeof NodeRedis
  const client = sentinelPort
    ? createSentinel({ name: 'main', sentinelRootNodes: [{ host: '127.0.0.1', port: sentinelPort }] })
    : clusterUrl
      ? createCluster({ rootNodes: [{ url: clusterUrl }] })
      : createClient({ url })
  await client.connect()
  return client
}

async function main(config: Config): Promise<void> {
  const { root, secret, userQuota, clockSkewMs = 0 } = config
  const trueNow = Date.now
  Date.now = () => trueNow() + clockSkewMs

  const client = await connect(config)
  const common = {
    store: redisStore({ client, slices: config.slices }),
    secret,
    onEvent: (event: GuardEvent) => event.type === 'replay' && console.log('alarm'),
  }
  const names = { issuer: 'https://auth.example', audience: 'https://api.example' }
  const app = express().set('trust proxy', 1)
  app.use(
    authorizationServer({
      ...common,
      ...names,
      clients: [
        { clientId: 'shop', redirectUris: ['https://shop.example/callback'], consent: false, quota: ROOMY },
      ],
      refreshQuota: ROOMY,
      getUser: (req) => req.get('X-User'),
      login: (_req, res) => res.sendStatus(401),
    }),
  )
  const quotas = { user: userQuota ?? { limit: 10_000_000 }, client: ROOMY }
  app.use('/orders', apiGuard({ ...common, ...names, quotas }), (req, res) => {
    console.log(`ran ${req.auth.payload.jti}`)
    if (req.path !== '/never') res.json({})
  })
  app.use(spaHost({ ...common, clientId: 'shop', root, limit: ROOMY }))
  console.log(`listening ${await listen(app)}`)
}

void main(JSON.parse(process.argv[2] ?? '') as Config)
