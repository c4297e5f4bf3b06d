// What is measured. Peers are set for speed: no headers, no validation, and key objects where they take them.
import { createSecretKey, type KeyObject } from 'node:crypto'
import express, { type Express, type Request, type RequestHandler } from 'express'
import { expressjwt } from 'express-jwt'
import { rateLimit } from 'express-rate-limit'
import {
  apiGuard,
  type ApiGuardOptions,
  banList,
  memoryStore,
  redisStore,
  spaHost,
  type Store,
} from 'express-spa-guard'
import jwt from 'jsonwebtoken'
import { RedisStore } from 'rate-limit-redis'
import { RateLimiterRedis } from 'rate-limiter-flexible'
import type { RedisClientType } from 'redis'
import { makeCheapToExtend } from '../../lib/http/dictionary-mode'
import { AUDIENCE, ISSUER, ROOMY, SECRET } from './names'

interface Parts {
  app: Express
  client: RedisClientType
  root: string
}

interface Claims {
  sub: string
  client_id: string
}

// Its types claim req.auth, as ours do, so they cannot share a program.
// eslint-disable-next-line @typescript-eslint/no-require-imports
const { auth: jwtBearer } = require('express-oauth2-jwt-bearer') as {
  auth: (options: object) => RequestHandler
}

const KEY: KeyObject = createSecretKey(Buffer.from(SECRET))
const EXPECTED = { issuer: ISSUER, audience: AUDIENCE, algorithms: ['HS256' as const] }
const HOUR = 3_600_000

const answer: RequestHandler = (_req, res) => res.json({ orders: [] })

const behind = (app: Express, ...guards: RequestHandler[]): Express => app.use(guards).get('/orders', answer)

function limiter(
  client: RedisClientType,
  prefix: string,
  options: Parameters<typeof rateLimit>[0],
): RequestHandler {
  const store = new RedisStore({ prefix, sendCommand: (...command) => client.sendCommand(command) })
  return rateLimit({
    ...ROOMY,
    store,
    legacyHeaders: false,
    standardHeaders: false,
    validate: false,
    ...options,
  })
}

const twoLimiters = (client: RedisClientType, claimsOf: (req: Request) => unknown): RequestHandler[] =>
  (['sub', 'client_id'] as const).map((claim) =>
    limiter(client, claim, { keyGenerator: (req) => (claimsOf(req) as Claims)[claim] }),
  )

const flexible = (storeClient: RedisClientType, options: object): RateLimiterRedis =>
  new RateLimiterRedis({ storeClient, useRedisPackage: true, points: ROOMY.limit, duration: 60, ...options })

function flexibleGuard(client: RedisClientType): RequestHandler {
  const [perUser, perClient] = [
    flexible(client, { keyPrefix: 'user' }),
    flexible(client, { keyPrefix: 'client' }),
  ]
  return (req, res, next) => {
    const claims = jwt.verify(
      req.headers.authorization?.slice('Bearer '.length) ?? '',
      KEY,
      EXPECTED,
    ) as Claims
    Promise.all([perUser.consume(claims.sub), perClient.consume(claims.client_id)]).then(
      () => next(),
      () => res.sendStatus(429),
    )
  }
}

function guarded({ app, client }: Parts, quotas?: ApiGuardOptions['quotas']): Express {
  const names = { secret: SECRET, issuer: ISSUER, audience: AUDIENCE }
  quotas ??= { user: { limit: 1_000_000 }, client: ROOMY }
  return behind(app, apiGuard({ ...names, store: redisStore({ client }), quotas }))
}

function hosted({ app, root }: Parts, store: Store, limit = ROOMY): Express {
  return app.use(spaHost({ store, secret: SECRET, clientId: 'shop', root, limit }))
}

export const STACKS = {
  bare: ({ app }) => app.get('/orders', answer),

  apiGuard: (parts) => guarded(parts),
  'apiGuard, limit 100': (parts) => guarded(parts, { user: { limit: 100, windowMs: 1000 }, client: ROOMY }),
  'apiGuard, limit 1,000,000': (parts) =>
    guarded(parts, { user: { limit: 1_000_000, windowMs: 1000 }, client: ROOMY }),

  'express-jwt + 2 express-rate-limit': ({ app, client }) =>
    behind(app, expressjwt({ secret: KEY, ...EXPECTED }), ...twoLimiters(client, (req) => req.auth)),

  'express-oauth2-jwt-bearer + 2 express-rate-limit': ({ app, client }) =>
    behind(
      app,
      jwtBearer({ issuer: ISSUER, audience: AUDIENCE, secret: SECRET, tokenSigningAlg: 'HS256' }),
      ...twoLimiters(client, (req) => req.auth.payload),
    ),

  'jsonwebtoken + 2 rate-limiter-flexible': ({ app, client }) => behind(app, flexibleGuard(client)),

  // Not a setting of theirs. It shows how much of our lead is owed to a trick that anyone could use.
  'the same, with our dictionary mode'({ app, client }) {
    const guard = flexibleGuard(client)
    return behind(app, (req, res, next) => {
      makeCheapToExtend(req, res)
      return guard(req, res, next)
    })
  },

  'express.static': ({ app, root }) => app.use(express.static(root)),
  spaHost: (parts) => hosted(parts, redisStore({ client: parts.client })),
  'spaHost in memory, counting for an hour': (parts) =>
    hosted(parts, memoryStore(), { ...ROOMY, windowMs: HOUR }),

  async 'spaHost, banned'(parts) {
    const store = redisStore({ client: parts.client, prefix: 'banned:' })
    await banList({ store }).ban('127.0.0.1', { durationMs: HOUR })
    return hosted(parts, store)
  },

  'express-rate-limit, refusing': ({ app, client }) =>
    app.use(limiter(client, 'flood', { limit: 0, windowMs: HOUR })),

  async 'rate-limiter-flexible, blocking in memory'({ app, client }) {
    const options = { keyPrefix: 'flood', points: 1, duration: 3600, inMemoryBlockOnConsumed: 2 }
    const perAddress = flexible(client, options)
    await perAddress.consume('127.0.0.1', 5).catch(() => undefined)
    return app.use((req, res, next) => {
      perAddress.consume(req.ip ?? '').then(
        () => next(),
        () => res.status(429).send('Too Many Requests'),
      )
    })
  },
} satisfies Record<string, (parts: Parts) => Express | Promise<Express>>

export type StackName = keyof typeof STACKS
