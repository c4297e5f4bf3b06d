import { END_SESSION_PATH, endpointUrl, REVOKE_PATH } from '../../protocol'
import { unavailable } from '../errors'
import type { Settings } from '../options'
import { formOf, postForm } from '../support/post-form'

/** What it takes to end one login: its refresh token or its revocation handle, and its one-time id. */
export interface Revocable {
  token: string
  client_id: string
}

/** RFC 7009. Gives the error, if the server did not confirm it, and so is safe to leave unawaited. */
export async function revoke({ issuer }: Settings, login: Revocable): Promise<Error | undefined> {
  const url = endpointUrl(issuer, REVOKE_PATH)
  const { status, json } = await postForm(url, formOf({ ...login }), { keepalive: true })
  return status === 200 ? undefined : unavailable(url, json.error)
}

/** Where to go to end the application's session. Nothing if the server has no `logout` hook. */
export async function endSessionUrl(
  { issuer, redirectUri }: Settings,
  returnTo: string,
  token?: string,
): Promise<string | undefined> {
  const url = endpointUrl(issuer, END_SESSION_PATH)
  const form = formOf({ redirect_uri: redirectUri, return_to: returnTo, token })
  const { status, json } = await postForm(url, form, { credentials: 'include' })
  if (status !== 200) throw unavailable(url, json.error)
  return json.end_session_url?.startsWith(url) ? json.end_session_url : undefined
}
