import type { Request } from 'express'
import type { Refuse } from '../http/refusal'
import type { Auth } from './auth'
import type { Credentials } from '../rolling/credentials'

/** What a guard knew when it let a request in. Unlike `req.auth`, no other middleware writes it. */
export interface Admission {
  credentials: Credentials
  auth: Auth
  refuse: Refuse
}

const ADMISSION = Symbol('admission')

type Admitted = Request & { [ADMISSION]?: Admission }

export const admissionOf = (req: Admitted): Admission | undefined => req[ADMISSION]

export function recordAdmission(req: Admitted, admission: Admission): void {
  req[ADMISSION] = admission
  req.auth = admission.auth
}
