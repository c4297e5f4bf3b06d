import { END_SESSION_PATH } from '../../protocol'
import { unavailable } from '../errors'
import type { Settings } from '../options'
import { ask } from '../session/own-requests'
import { untilBack } from './leaving'
import type { Runner } from './runner'

/** Leaves the page to run the server's `logout` hook. */
export async function endSession(
  settings: Settings,
  { tab, marks }: Runner,
  returnTo: string,
  token: string | undefined,
): Promise<void> {
  const url = settings.endpoints + END_SESSION_PATH
  const form = { redirect_uri: settings.redirectUri, return_to: returnTo, token }
  const { status, fields } = await ask(url, { credentials: 'include' }, form)
  if (status !== 200) throw unavailable(url, fields.error)

  // There is none if the server has no `logout` hook.
  if (!fields.end_session_url) return marks.sessionEnded()
  tab.update({ endSession: { returnTo, hasLeft: true } })
  location.assign(fields.end_session_url)
  await untilBack()
}
