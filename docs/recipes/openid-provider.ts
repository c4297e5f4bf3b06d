import { RedisStore } from 'connect-redis'
import express, { type Router } from 'express'
import session from 'express-session'
import { authorizationServer, type AuthorizationServerOptions } from 'express-spa-guard'
import * as oidc from 'openid-client'
import type { RedisClientType } from 'redis'

declare module 'express-session' {
  interface SessionData {
    userId: string
    /** By `state`, so that several tabs can sign in at once. */
    signIns: Record<string, { verifier: string; resumeUrl: string } | undefined>
  }
}

/** Your own table of users. A refresh has no session, so claims come from here. */
export interface Users {
  save(userId: string, claims: oidc.IDToken): Promise<void>
  find(userId: string): Promise<{ isDisabled: boolean; roles: string[]; tenant: string } | undefined>
}

export function signInThroughProvider(
  provider: oidc.Configuration, // await oidc.discovery(providerUrl, clientId, clientSecret)
  { redis, sessionSecret, users }: { redis: RedisClientType; sessionSecret: string; users: Users },
  options: Omit<AuthorizationServerOptions, 'getUser' | 'login'>,
): Router {
  const redirect_uri = new URL('/oidc/callback', options.issuer).href
  const router = express.Router()

  router.use(
    ['/authorize', '/oidc'],
    session({
      store: new RedisStore({ client: redis }),
      secret: sessionSecret,
      resave: false,
      saveUninitialized: false,
      cookie: { sameSite: 'lax', secure: 'auto', maxAge: 12 * 60 * 60 * 1000 },
    }),
  )

  router.use(
    authorizationServer({
      ...options,
      getUser: (req) => req.session.userId,
      async login(req, res, { resumeUrl }) {
        const [state, verifier] = [oidc.randomState(), oidc.randomPKCECodeVerifier()]
        const code_challenge = await oidc.calculatePKCECodeChallenge(verifier)
        const others = Object.entries(req.session.signIns ?? {}).slice(-9)
        req.session.signIns = { ...Object.fromEntries(others), [state]: { verifier, resumeUrl } }
        const query = { redirect_uri, scope: 'openid', state, code_challenge, code_challenge_method: 'S256' }
        res.redirect(oidc.buildAuthorizationUrl(provider, query).href)
      },
      isUserActive: async ({ userId }) => (await users.find(userId))?.isDisabled === false,
      async getClaims({ userId }) {
        const user = await users.find(userId)
        return { roles: user?.roles, tenant: user?.tenant }
      },
    }),
  )

  router.get('/oidc/callback', async (req, res, next) => {
    const url = new URL(req.originalUrl, options.issuer)
    const expectedState = url.searchParams.get('state') ?? ''
    const { [expectedState]: signIn, ...others } = req.session.signIns ?? {}
    const checks = { expectedState, pkceCodeVerifier: signIn?.verifier, idTokenExpected: true }
    const tokens =
      signIn?.verifier && (await oidc.authorizationCodeGrant(provider, url, checks).catch(() => null))
    const claims = tokens && tokens.claims()
    if (!claims) return void res.status(400).send('Signing in failed. Go back to the app and try again.')

    await users.save(claims.sub, claims)
    // A new session id at sign-in defeats session fixation.
    req.session.regenerate((error) => {
      if (error) return next(error)
      Object.assign(req.session, { userId: claims.sub, signIns: others })
      req.session.save((failure) => (failure ? next(failure) : res.redirect(signIn.resumeUrl)))
    })
  })
  return router
}
