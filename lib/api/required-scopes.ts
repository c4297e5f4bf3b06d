import type { RequestHandler } from 'express'
import { listOf } from '../common/checks'
import { scope } from '../options/shared'
import { admissionOf } from './admissions'
import { setChallenge } from '../rolling/challenge'

/** Answers 403 unless the token has every one of these scopes. Goes after `apiGuard`. */
export function requiredScopes(...scopes: string[]): RequestHandler {
  const required = listOf(scope, 1)(scopes, 'requiredScopes: scopes')
  const refusal = {
    status: 403,
    error: 'insufficient_scope',
    description: `This needs the scope: ${required.join(' ')}.`,
  }

  return function requiredScopes(req, res, next) {
    const admission = admissionOf(req)
    if (!admission) return next(new Error('requiredScopes: mount apiGuard before it'))
    if (required.every((each) => admission.auth.scopes.includes(each))) return next()
    setChallenge(res, admission.credentials.scheme, refusal, { scope: required.join(' ') })
    admission.refuse(req, res, refusal)
  }
}
