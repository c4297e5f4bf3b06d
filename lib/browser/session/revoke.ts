import { endpointUrl, REVOKE_PATH } from '../../protocol'
import { unavailable } from '../errors'
import type { Settings } from '../options'
import { postForm } from '../support/requests'

/**
 * Ends a login (RFC 7009), given its one-time id and its refresh token or revocation handle.
 * It returns its error rather than throw it, so it is safe to leave unawaited.
 */
export async function revoke(
  settings: Settings,
  [client_id, token]: [string, string],
): Promise<Error | undefined> {
  const url = endpointUrl(settings.issuer, REVOKE_PATH)
  const [status, json] = await postForm(url, { client_id, token }, { keepalive: true })
  return status === 200 ? undefined : unavailable(url, json.error)
}
