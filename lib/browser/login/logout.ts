import { END_SESSION_PATH, endpointUrl } from '../../protocol'
import { unavailable } from '../errors'
import { checkReturnTo, type LogoutOptions, type Settings } from '../options'
import { revoke } from '../session/revoke'
import { postForm } from '../support/requests'
import type { Keeper } from './keeper'
import { untilBack } from './leaving'

/** `started` waits for a login that is under way, so that it is revoked too. */
export async function logOut(
  settings: Settings,
  keeper: Keeper,
  started: () => Promise<unknown>,
  { endSession, returnTo = settings.appRoot }: LogoutOptions = {},
): Promise<void> {
  const { shared, marks, session } = keeper
  // Before anything that can fail or wait.
  marks.add(endSession)
  session?.family.end('logout')
  keeper.signedOut('logout', true)
  if (!session) await started()

  const { login } = keeper
  const token = login?.tokens.refresh_token
  const logins = { ...shared.read().handles, ...(login && { [login.clientId]: login.tokens.refresh_token }) }
  const failure = (await Promise.all(Object.entries(logins).map((each) => revoke(settings, each)))).find(
    Boolean,
  )
  if (!failure) shared.update({ handles: undefined })

  // Even after a failure: on a shared computer, the session matters more than tokens that no page holds.
  if (endSession) {
    const url = endpointUrl(settings.issuer, END_SESSION_PATH)
    const form = { redirect_uri: settings.redirectUri, return_to: checkReturnTo('logout', returnTo), token }
    const [status, json] = await postForm(url, form, { credentials: 'include' })
    if (status !== 200) throw unavailable(url, json.error)
    // There is none if the server has no `logout` hook.
    if (json.end_session_url) {
      location.assign(json.end_session_url)
      await untilBack()
    }
  }
  if (failure) throw failure
}
