import { END_SESSION_PATH, endpointUrl } from '../../protocol'
import { unavailable } from '../errors'
import type { Settings } from '../options'
import { postForm, replyTo } from '../session/own-requests'
import { untilBack } from './leaving'
import type { Runner } from './runner'

/** Leaves the page to run the server's `logout` hook. */
export async function endSession(
  settings: Settings,
  { tab, marks }: Runner,
  returnTo: string,
  token: string | undefined,
): Promise<void> {
  const url = endpointUrl(settings.issuer, END_SESSION_PATH)
  const form = { redirect_uri: settings.redirectUri, return_to: returnTo, token }
  const { status, json } = await replyTo(postForm(url, form, { credentials: 'include' }))
  if (status !== 200) throw unavailable(url, json.error)

  // There is none if the server has no `logout` hook.
  if (!json.end_session_url) return marks.sessionEnded()
  tab.update({ endSession: { returnTo, hasLeft: true } })
  location.assign(json.end_session_url)
  await untilBack()
}
