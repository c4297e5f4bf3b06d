import { ACCESS_TOKEN_TYPE, TOKEN_EXCHANGE_GRANT } from '../../protocol'
import { loginFailed, unavailable } from '../errors'
import type { Answer, Authorization, PendingLogin } from '../memory/tab-memory'
import type { Settings } from '../options'
import type { Signer } from '../session/dpop'
import type { Login } from '../session/family'
import { tokenEndpoint } from '../session/token-endpoint'

const grantOf = ({ redirectUri }: Settings, pending: PendingLogin, answer: Answer): object =>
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
        redirect_uri: redirectUri,
      }

/** Trades the authorization server's answer for tokens. Gives OAuth's error code if the answer is a refusal. */
export async function redeem(
  settings: Settings,
  [pending, answer]: Authorization,
  signer: Signer,
): Promise<Login | string> {
  const { clientId, isSilent } = pending
  const { iss, error } = answer
  if (iss !== settings.issuer) throw loginFailed('issuer_mismatch')
  // These errors are the server's trouble, and do not mean that the session has ended.
  if (isSilent && (error === 'server_error' || error === 'temporarily_unavailable'))
    throw unavailable(iss, error)
  if (error) return error

  const requestTokens = tokenEndpoint(settings, clientId, signer)
  const tokens = await requestTokens(grantOf(settings, pending, answer))
  if (!('error' in tokens)) return { clientId, tokens, requestTokens }
  // A fragment token works once, so a lost answer calls for another login.
  if (tokens.reason === 'retransmitted') return tokens.error
  throw loginFailed(tokens.error)
}
