import { ACCESS_TOKEN_TYPE, TOKEN_EXCHANGE_GRANT } from '../../protocol'
import { loginFailed, unavailable } from '../errors'
import type { Authorization } from '../memory/tab-memory'
import type { Settings } from '../options'
import { dpopSigner, noSigner } from '../session/dpop'
import { type Login, tokenEndpoint } from '../session/token-endpoint'

/** Trades the authorization server's answer for tokens. Gives OAuth's error code if the answer is a refusal. */
export async function redeem(settings: Settings, [pending, answer]: Authorization): Promise<Login | string> {
  const { clientId } = pending
  const { iss, error } = answer
  if (iss !== settings.issuer) throw loginFailed('issuer_mismatch')
  // These errors are the server's trouble, and do not mean that the session has ended.
  if (pending.isSilent && (error === 'server_error' || error === 'temporarily_unavailable'))
    throw unavailable(iss, error)
  if (error) return error

  const signer = settings.dpop ? await dpopSigner() : noSigner
  const requestTokens = tokenEndpoint(settings, clientId, signer)
  const tokens = await requestTokens(
    pending.grant === 'implicit'
      ? {
          grant_type: TOKEN_EXCHANGE_GRANT,
          subject_token: answer.access_token,
          subject_token_type: ACCESS_TOKEN_TYPE,
        }
      : {
          grant_type: 'authorization_code',
          code: answer.code,
          code_verifier: pending.verifier,
          redirect_uri: settings.redirectUri,
        },
  )
  if (!('error' in tokens)) return { clientId, tokens, signer, requestTokens }
  // A fragment token works once, so a lost answer calls for another login.
  if (tokens.reason === 'retransmitted') return tokens.error
  throw loginFailed(tokens.error)
}
