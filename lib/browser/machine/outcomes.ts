// What comes of an attempt. The answer to one that is no longer the state's own changes nothing.
import { type ClientError, isUnavailable, loginFailed } from '../errors'
import type { TabFacts } from '../memory/tab-memory'
import { userOf } from '../session/claims'
import { giveUp, sessionOver, signOut } from './signing-out'
import { framed, leave, leaveSilently, noteFailure } from './trips'
import type { Effect, Transition } from './types'

export const granted: Transition<'granted'> = (
  state,
  { settings, tab, browser, now },
  { attempt, login },
) => {
  if (attempt !== state.attempt) return [{}, ['discard', login]]
  const { cause, grant, scope, seenMarks, isAsked, authorization } = attempt
  const user = userOf(login.tokens.access_token)
  const isSameUser = user.id === state.user?.id
  // Nobody asked for another user, and the calls that wait must never be sent as one.
  if (cause === 'expiry' && !isSameUser) return signOut(state, 'expiry', ['discard', login])

  // A silent redirect that worked still counts as a try, in case the next page makes another straight away.
  const tries: TabFacts = authorization?.[0].isSilent
    ? { returnedAt: now }
    : { returnedAt: undefined, silentTries: 0, failure: undefined }
  const scopes = { ...tab.scopes, [settings.scope]: scope }
  const effects: Effect[] = [
    ['rememberInTab', { ...tries, signedInBy: grant, seenMarks, scopes }],
    isSameUser ? ['replace', login, cause === 'expiry'] : ['open', login],
  ]
  if (isAsked)
    effects.push(['rememberInBrowser', { seenMarks, askedAt: now, isHalted: undefined, returnTo: undefined }])
  // A reload must not undo what a theft or a revocation in another tab has stopped.
  else if (!browser.isHalted) effects.push(['rememberInBrowser', { seenMarks }])

  return [{ name: 'signedIn', user, scope, attempt: undefined, reason: undefined, failures: 0 }, ...effects]
}

export const refused: Transition<'refused'> = (state, facts, { attempt, error }) => {
  if (attempt !== state.attempt) return [{}]
  const { cause, isResuming, authorization: [pending] = [] } = attempt

  // The id was stale, or the answer to a fragment token was lost. Either way, another can be had.
  if (pending && !pending.isRetry && ['unauthorized_client', 'invalid_grant'].includes(error))
    return leave(state, { ...pending, isRetry: true, replacesPage: true }, attempt)
  if (cause === 'callback') return failed(state, facts, { attempt, error: loginFailed(error) })
  if (cause === 'expiry') return signOut(state, 'expiry')

  const needsRedirect = !pending && error === 'interaction_required'
  if (cause === 'frame') return giveUp(state, framed())
  if (cause === 'renew') {
    const isSessionOver = ['login_required', 'access_denied'].includes(error)
    const isNews = isResuming && (isSessionOver || (needsRedirect && !state.user))
    if (!isNews) return giveUp(state, loginFailed(error))
  }
  if (!needsRedirect) return sessionOver(state, facts)
  // Any later, a redirect would lose what the person has typed.
  return cause === 'load' ? leaveSilently(state, facts, attempt) : [{ name: 'stranded', reason: 'expiry' }]
}

export const failed: Transition<'failed'> = (state, facts, { attempt, error }) => {
  if (attempt !== state.attempt) return [{}]
  if (isUnavailable(error)) return giveUp(state, error)
  if (attempt.cause === 'expiry') return signOut(state, 'expiry')
  if (!attempt.authorization) return giveUp(state, error)
  return [...giveUp(state, error), noteFailure(facts, (error as ClientError).reason ?? 'server_error')]
}
