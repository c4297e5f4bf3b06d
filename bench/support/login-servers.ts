// The two authorization servers that bench/logins.ts races, given the same work. Each keeps its sessions
// and grants in Redis, serves a public client with PKCE, signs HS256 access tokens and rotates refresh tokens.
import { createSecretKey, generateKeyPairSync } from 'node:crypto'
import { RedisStore } from 'connect-redis'
import express, { type Express, type RequestHandler } from 'express'
import session from 'express-session'
import { authorizationServer, redisStore, spaHost } from 'express-spa-guard'
import { createClient, type RedisClientType } from 'redis'
import { listen } from '../../harness/loopback'
import { AUDIENCE, REDIRECT_URI, ROOMY, SECRET } from './names'
import { redisAdapter } from './oidc-provider-adapter'

interface Parts {
  app: Express
  client: RedisClientType
  issuer: string
  /** The SPA's build. */
  root: string
}

/** What we use of oidc-provider, which has no types of its own. */
interface Provider {
  Grant: new (owners: object) => {
    addResourceScope(resource: string, scope: string): void
    save(): Promise<string>
  }
  callback(): RequestHandler
  interactionFinished(req: unknown, res: unknown, result: object): Promise<void>
}

type Session = Partial<Record<'userId', string>>

function ours({ app, client, issuer, root }: Parts): void {
  const common = { store: redisStore({ client }), secret: SECRET }
  const store = new RedisStore({ client })
  app.use('/authorize', session({ store, secret: SECRET, resave: false, saveUninitialized: false }))
  app.use(
    authorizationServer({
      ...common,
      issuer,
      audience: AUDIENCE,
      clients: [
        { clientId: 'shop', redirectUris: [REDIRECT_URI], scopes: ['orders'], consent: false, quota: ROOMY },
      ],
      refreshQuota: ROOMY,
      getUser: (req) => (req.session as Session).userId,
      login(req, res, { resumeUrl }) {
        Object.assign(req.session, { userId: req.get('X-User') })
        req.session.save(() => res.redirect(303, resumeUrl))
      },
    }),
  )
  app.use(spaHost({ ...common, clientId: 'shop', root, limit: ROOMY }))
}

/** With no `openid` scope, so that it signs no ID token. */
async function oidcProvider({ app, client, issuer }: Parts): Promise<void> {
  const name = 'oidc-provider'
  const library = (await import(name)) as { default: new (issuer: string, configuration: object) => Provider }
  const jwt = { sign: { alg: 'HS256', key: createSecretKey(Buffer.from(SECRET)) } }
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 })
  const provider = new library.default(issuer, {
    adapter: redisAdapter(client),
    clients: [
      {
        client_id: 'shop',
        redirect_uris: [REDIRECT_URI],
        token_endpoint_auth_method: 'none',
        grant_types: ['authorization_code', 'refresh_token'],
      },
    ],
    cookies: { keys: [SECRET] },
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    routes: { authorization: '/authorize' },
    findAccount: (_context: unknown, sub: string) => ({ accountId: sub, claims: () => ({ sub }) }),
    issueRefreshToken: () => true,
    rotateRefreshToken: true,
    // Otherwise it would look up the session at each refresh, which we do not.
    expiresWithSession: () => false,
    ttl: { AccessToken: 300, RefreshToken: 3600, Grant: 43_200, Session: 43_200, Interaction: 600 },
    features: {
      devInteractions: { enabled: false },
      resourceIndicators: {
        defaultResource: () => AUDIENCE,
        useGrantedResource: () => true,
        getResourceServerInfo: () => ({ scope: 'orders', accessTokenFormat: 'jwt', jwt }),
      },
    },
  })
  app.get('/interaction/:id', async (req, res) => {
    const accountId = req.get('X-User')
    const grant = new provider.Grant({ accountId, clientId: 'shop' })
    grant.addResourceScope(AUDIENCE, 'orders')
    await provider.interactionFinished(req, res, {
      login: { accountId },
      consent: { grantId: await grant.save() },
    })
  })
  app.use(provider.callback())
}

async function main([name, url, root = '']: string[]): Promise<void> {
  // Without node-redis's timer for each command, which would slow the peer most.
  const client = (await createClient({
    url,
    commandOptions: { timeout: undefined },
  }).connect()) as RedisClientType
  const app = express()
  const issuer = await listen(app)
  const parts = { app, client, issuer, root }
  if (name === 'oidc-provider') await oidcProvider(parts)
  else ours(parts)
  console.log(`listening ${issuer} ${process.version}`)
}

void main(process.argv.slice(2))
