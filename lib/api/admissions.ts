import type { Request } from 'express'
import type { Refuse } from '../http/refusal'
import type { Auth } from './auth'
import type { Credentials } from './credentials'

export interface Admission {
  credentials: Credentials
  auth: Auth
  refuse: Refuse
}

/** The requests that a guard has let in. Unlike `req.auth`, no other middleware can write here. */
export const admissions = new WeakMap<Request, Admission>()
