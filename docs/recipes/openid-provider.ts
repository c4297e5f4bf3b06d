import { type ErrorRequestHandler, type RequestHandler, Router } from 'express'
import { auth, type ConfigParams } from 'express-openid-connect'
import { authorizationServer, type AuthorizationServerOptions } from 'express-spa-guard'

type Options = Omit<AuthorizationServerOptions, 'getUser' | 'login'>

export function signInThroughProvider(appUrl: string, provider: ConfigParams, options: Options): Router {
  const baseURL = `${options.issuer}/authorize`
  const routes = { login: false, logout: false, callback: '/provider' } as const
  const authorizationParams = { response_type: 'code', scope: 'openid profile' }
  const settings = { baseURL, routes, authorizationParams, authRequired: false, idpLogout: true, ...provider }

  const server = authorizationServer({
    ...options,
    getUser: ({ oidc: { idTokenClaims: user } }) =>
      user && { id: user.sub, claims: { name: user.name, roles: user.roles }, authTime: user.auth_time },
    login(_req, res, { resumeUrl, prompt = '', loginHint = '', maxAge = 30 * 86_400 }) {
      // With a max_age above 0, the library refuses an answer that has no auth_time.
      const hints = { prompt, login_hint: loginHint, max_age: maxAge || 1 }
      return res.oidc.login({ returnTo: resumeUrl, authorizationParams: hints })
    },
    logout: (_req, res) => res.oidc.logout({ returnTo: appUrl }),
  })

  // The library's cookie holds the state of the newest sign-in alone. An older tab goes round again.
  const retryOlderTab: RequestHandler = (req, res, next) => {
    const state = new URL(req.url, baseURL).searchParams.get('state') ?? ''
    if (req.headers.cookie?.includes(state)) return next()
    const [resumeUrl] = /http[^"]+/.exec(Buffer.from(state, 'base64url').toString()) ?? []
    res.redirect(resumeUrl?.startsWith(`${baseURL}/resume/`) ? resumeUrl : appUrl)
  }

  const showError: ErrorRequestHandler = (error: { error_description?: string }, _req, res, next) => {
    const why = error.error_description?.replace(/[&<]/g, (sign) => `&#${sign.charCodeAt(0)};`)
    if (!why) return next(error)
    res.status(400).send(`<p>Signing in failed: ${why}</p><a href="${appUrl}">Back to the app</a>`)
  }

  const path = new URL(baseURL).pathname
  return Router().get(`${path}/provider`, retryOlderTab).use(path, auth(settings), showError).use(server)
}
