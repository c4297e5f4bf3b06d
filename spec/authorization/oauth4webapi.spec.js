import * as oauth from 'oauth4webapi'
import { idIn, REDIRECT_URI } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { startSuite } from '../support/suite'

/** What the library's documentation asks of its callers. */
const retryingForNonce = (call) =>
  call().catch((error) => (oauth.isDPoPNonceError(error) ? call() : Promise.reject(error)))

onBothStores('oauth4webapi, unmodified', (newStore) => {
  it.each([
    ['Bearer', '', false, 0],
    ['Bearer, with an issuer that has a path', '/tenants/a(1)/', false, 0],
    ['DPoP', '', true, 0],
    ['DPoP, with a clock two hours off', '', true, 7200],
  ])('discovers, signs in, calls, refreshes and revokes: %s', async (_, issuerPath, usesDpop, clockSkew) => {
    const suite = await startSuite({ store: newStore(), issuerPath })
    const issuer = new URL(suite.issuer)
    const client = { client_id: idIn(await (await fetch(suite.host)).text()), [oauth.clockSkew]: clockSkew }
    const DPoP = usesDpop ? oauth.DPoP(client, await oauth.generateKeyPair('ES256')) : undefined
    const options = { [oauth.allowInsecureRequests]: true, DPoP }
    const server = await oauth.processDiscoveryResponse(
      issuer,
      await oauth.discoveryRequest(issuer, { ...options, algorithm: 'oauth2' }),
    )
    expect(server.dpop_signing_alg_values_supported).toContain('ES256')

    const [verifier, state] = [oauth.generateRandomCodeVerifier(), oauth.generateRandomState()]
    const query = new URLSearchParams({
      client_id: client.client_id,
      redirect_uri: REDIRECT_URI,
      response_type: 'code',
      scope: 'orders',
      state,
      code_challenge: await oauth.calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
      ...(DPoP && { dpop_jkt: await DPoP.calculateThumbprint() }),
    })
    const redirect = await fetch(`${server.authorization_endpoint}?${query}`, {
      redirect: 'manual',
      headers: { 'X-User': 'ada' },
    })
    const answer = oauth.validateAuthResponse(
      server,
      client,
      new URL(redirect.headers.get('Location')),
      state,
    )
    const tokens = await retryingForNonce(async () =>
      oauth.processAuthorizationCodeResponse(
        server,
        client,
        await oauth.authorizationCodeGrantRequest(
          server,
          client,
          oauth.None(),
          answer,
          REDIRECT_URI,
          verifier,
          options,
        ),
      ),
    )
    expect(tokens.token_type).toBe(usesDpop ? 'dpop' : 'bearer')

    const call = (token) =>
      retryingForNonce(() =>
        oauth.protectedResourceRequest(
          token,
          'GET',
          new URL(`${suite.api}/orders`),
          undefined,
          null,
          options,
        ),
      )
    const first = await call(tokens.access_token)
    expect(await (await call(first.headers.get('Rolling-Token'))).json()).toMatchObject({
      userId: 'ada',
      clientId: 'shop',
    })

    const refreshed = await oauth.processRefreshTokenResponse(
      server,
      client,
      await oauth.refreshTokenGrantRequest(server, client, oauth.None(), tokens.refresh_token, options),
    )
    const live = (await call(refreshed.access_token)).headers.get('Rolling-Token')
    await oauth.processRevocationResponse(
      await oauth.revocationRequest(server, client, oauth.None(), refreshed.refresh_token, options),
    )
    await expect(call(live)).rejects.toMatchObject({
      cause: [{ scheme: tokens.token_type, parameters: { error: 'invalid_token', reason: 'revoked' } }],
    })
  })
})
