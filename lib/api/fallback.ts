import type { Request, Response } from 'express'
import { isRecord } from '../common/checks'
import type { Caller } from './admissions'
import type { Settings } from './options'

export type Fallback = NonNullable<Settings['fallback']>

const MAKES_MIDDLEWARE =
  "apiGuard: fallback returned middleware without running it. Give the middleware itself, as in fallback: passport.authenticate('jwt')"

/** Settles when the middleware calls `next` or fails. If it answers the request itself, this never does. */
function run(middleware: Fallback, req: Request, res: Response): Promise<void> {
  return new Promise((resolve, reject) => {
    // Express would take 'route' as leave to go on. Here it is a failure, like any other value.
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- the guard sorts what was thrown
    const next = (error?: unknown): void => (error ? reject(error) : resolve())
    Promise.resolve(middleware(req, res, next)).then((result) => {
      // Nothing would ever call `next`, and the request would hang.
      if (typeof result === 'function' && !res.headersSent) reject(new TypeError(MAKES_MIDDLEWARE))
    }, reject)
  })
}

/** Middleware keeps its own workings in functions, and under names that start with `_`. */
const couldNameCaller = (name: string, value: unknown): boolean =>
  Boolean(value) && typeof value !== 'function' && !name.startsWith('_')

/** Makes a function that tells whether `object` has gained a property since now, or a new value in one of `usual`. */
function watch(object: object, usual: string[]): () => boolean {
  const before = new Map<string, unknown>(Object.entries(object))
  return () =>
    Object.entries(object).some(([name, value]) => {
      const isNew = usual.includes(name) ? value !== before.get(name) : !before.has(name)
      return isNew && couldNameCaller(name, value)
    })
}

/** `quota` and `requiredScopes` understand what a fallback leaves in our own shape, and a JWT's `sub`. */
function callerIn(left: unknown): Caller {
  if (!isRecord(left)) return { userId: undefined, scopes: [] }
  const id = left.userId ?? left.sub ?? (isRecord(left.payload) ? left.payload.sub : undefined)
  return {
    userId: typeof id === 'string' || typeof id === 'number' ? String(id) : undefined,
    scopes: Array.isArray(left.scopes) ? left.scopes.filter((each) => typeof each === 'string') : [],
  }
}

/**
 * Runs the fallback, and resolves to the caller that it let in. One that goes on having put nothing on `req` or
 * `res.locals` has identified nobody: that is how optional authentication treats credentials that it cannot read.
 */
export async function askFallback(
  fallback: Fallback,
  req: Request,
  res: Response,
  requestProperty: string,
): Promise<Caller | undefined> {
  const usual = [requestProperty, 'auth', 'user']
  const watched = [watch(req, usual), watch(res.locals, usual)]
  const properties = req as unknown as Record<string, unknown>
  const before = usual.map((name) => properties[name])
  await run(fallback, req, res)
  if (!watched.some((hasChanged) => hasChanged())) return undefined
  return callerIn(usual.map((name) => properties[name]).find((value, at) => value !== before[at]))
}
