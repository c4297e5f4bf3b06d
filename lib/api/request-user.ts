// `req.user`, which the application's own checks read. Session middleware sets it from a cookie,
// and a cookie has spent no token and no quota.
import type { Request, Response } from 'express'
import { fail } from '../common/checks'
import { warnOnce } from '../common/warnings'
import { invalidToken, unauthorized } from '../rolling/challenge'
import { type Admission, isOurs } from './admissions'
import type { Auth } from './auth'
import { warnOfNoEffect } from './mistakes'

export type LoadUser = (auth: Auth, req: Request) => unknown

type Properties = Record<string, unknown> & { _userProperty?: string }

const propertiesOf = (req: Request): Properties => req as unknown as Properties

/** Passport can be told to keep the user under another name, which `req.isAuthenticated()` then reads. */
const userProperty = (req: Request): string => propertiesOf(req)._userProperty ?? 'user'

export const userOf = (req: Request): unknown => propertiesOf(req)[userProperty(req)]

export function setUser(req: Request, user: unknown): void {
  const properties = propertiesOf(req)
  properties.user = properties[userProperty(req)] = user
}

const NO_SUCH_USER = { ...invalidToken('invalid'), description: 'The user of this login was not found.' }

/** So that a request which passes two guards loads its user once. */
const loadedFor = new WeakMap<Admission, { by: LoadUser; user: unknown }>()

async function findUser(
  req: Request,
  res: Response,
  admission: Admission,
  loadUser: LoadUser,
): Promise<unknown> {
  if (!isOurs(admission)) return admission.by === 'fallback' ? admission.user : undefined
  const earlier = loadedFor.get(admission)
  if (earlier?.by === loadUser) return earlier.user

  const user = await loadUser(admission.caller, req)
  // An empty list of rows would pass for a user.
  if (Array.isArray(user)) fail("apiGuard: loadUser's result", 'must be one user or nothing, not a list')
  if (!user) throw unauthorized(res, admission.by === 'token' ? admission.scheme : 'Bearer', NO_SUCH_USER)
  loadedFor.set(admission, { by: loadUser, user })
  return user
}

/** Session middleware that is mounted after the guard puts the cookie's user back, once the guard has gone. */
function warnIfSetLater(req: Request, res: Response, isAnonymous: boolean): void {
  if (req.headers.cookie === undefined) return
  const { app } = req
  const left = userOf(req)
  res.once('close', () => {
    const user = userOf(req)
    const hasSignedIn = req.method === 'POST' && res.hasHeader('Set-Cookie')
    if (!user || user === left || hasSignedIn) return
    // Anything else that replaces a known caller's user is the application adding to it.
    if (!isAnonymous && !Object.hasOwn(Object(propertiesOf(req).session) as object, 'passport')) return
    warnOnce(
      app,
      'SESSION_AFTER_GUARD',
      'req.user was set after apiGuard had run, on a request with a cookie. If a session set it, the cookie passes for a token. Mount passport.session() or its like before the guard, and give the guard loadUser.',
    )
  })
}

/** Makes `req.user` the user of the request's credentials, and nobody's if it has none. */
export async function loadRequestUser(
  req: Request,
  res: Response,
  admission: Admission,
  loadUser: LoadUser,
): Promise<void> {
  setUser(req, await findUser(req, res, admission, loadUser))
  if (admission.by !== 'nothing') warnIfSetLater(req, res, false)
}

/** For an anonymous caller, whom other middleware may have made to look like a known one. */
export function warnIfCookieGetsIn(req: Request, res: Response, settings: { requestProperty: string }): void {
  const { requestProperty } = settings
  const warn = (property: string, fix: string): void =>
    warnOnce(
      settings,
      'COOKIE_USER',
      `apiGuard let in a caller with no token, but req.${property} is set, probably from a cookie. Your checks of it will pass, with no token and no quota. ${fix}.`,
    )
  if (userOf(req))
    return warn(userProperty(req), 'Give apiGuard loadUser, which sets req.user from the token alone')
  if (propertiesOf(req)[requestProperty])
    warn(requestProperty, 'Check authOf(req), which only the guard sets')
  warnIfSetLater(req, res, true)
}

/**
 * The user is loaded only for a request that the quotas admit, so their functions cannot read it.
 * One that tries, as in `req.user?.plan`, would quietly put everyone on the default plan.
 */
export async function warnIfUserIsRead<T>(
  req: Request,
  loadUser: LoadUser,
  run: () => Promise<T>,
): Promise<T> {
  const becomePlain = (value: unknown): void =>
    void Object.defineProperty(req, 'user', { value, writable: true, enumerable: true, configurable: true })
  const warn = (): void =>
    warnOfNoEffect(
      loadUser,
      "a function in apiGuard's quotas or cost read req.user, which loadUser sets only afterwards. Use its second argument, auth, or a quota() after the guard.",
    )
  Object.defineProperty(req, 'user', { get: warn, set: becomePlain, enumerable: false, configurable: true })
  try {
    return await run()
  } finally {
    becomePlain(undefined)
  }
}
