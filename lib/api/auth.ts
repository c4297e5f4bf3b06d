import type { AccessTokenPayload } from '../tokens/access-token'

/** Who is calling, as `apiGuard` leaves it in `req.auth`. */
export interface Auth {
  userId: string
  /** The parent client. */
  clientId: string
  scopes: string[]
  payload: AccessTokenPayload
}

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- Express's types are extended this way
  namespace Express {
    interface Request {
      /** Set on the routes behind `apiGuard`, and on no others. */
      auth: Auth
    }
  }
}

export const authOf = (payload: AccessTokenPayload): Auth => ({
  userId: payload.sub,
  clientId: payload.client_id,
  scopes: payload.scope ? payload.scope.split(' ') : [],
  // A copy, so that nothing a hook does to it is signed into the successor.
  payload: { ...payload },
})
