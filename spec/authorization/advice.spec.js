import { authorizationServer, memoryStore } from 'express-spa-guard'
import { answerOf, AUDIENCE, REDIRECT_URI, SECRET } from '../support/oauth'
import { spyOnWarnings, startSuite } from '../support/suite'

const DAY = 86_400_000

function warningsFor({ client, ...options }) {
  const warnings = spyOnWarnings()
  authorizationServer({
    ...{ store: memoryStore(), secret: SECRET, issuer: 'https://auth.example', audience: AUDIENCE },
    clients: [{ clientId: 'shop', redirectUris: [REDIRECT_URI], ...client }],
    getUser: () => undefined,
    ...options,
  })
  return warnings()
}

const at = (uri) => ({ client: { redirectUris: [uri] } })

it.each([
  ['idleMs is cut short', { lifetimes: { idleMs: 7 * DAY } }],
  ['generationMs is cut short', { lifetimes: { generationMs: 60_000, familyMs: 30_000 } }],
  ['codeMs is cut short', { lifetimes: { codeMs: 600_000, idleMs: 300_000 } }],
  ['consentMs does nothing', { lifetimes: { consentMs: DAY }, client: { consent: false } }],
  ['fragmentTokenMs does nothing', { lifetimes: { fragmentTokenMs: 5000 } }],
  ['getScopes can only narrow', { getScopes: () => ['orders'] }],
  ['clientIdSecret equals secret', { clientIdSecret: SECRET }],
  ['shares.reserve is 0', { client: { signInWhenBusy: true, shares: { reserve: 0 } } }],
  ['it is no wildcard', at('https://shop.example/*')],
  ['can never match', at(/shop\.example\/callback/)],
  ["other people's sites", at(/https:\/\/.*\.shop\.example\/callback/)],
  ["other people's sites", at(/^https:\/\/shop\.example.*/)],
  ["other people's sites", at(/https:\/\/[\w.-]+\/callback/)],
])('warns that %s', (message, options) => {
  expect(warningsFor(options)).toEqual([expect.stringContaining(message)])
})

it.each([
  { lifetimes: { idleMs: 7 * DAY, familyMs: 30 * DAY, consentMs: DAY } },
  { lifetimes: { familyMs: 1000 } },
  { clientIdSecret: `another ${SECRET}`, client: { signInWhenBusy: true } },
  at(/https:\/\/[^/]+\.shop\.example\/.*/),
  at(/https:\/\/shop\.example\/.*/),
  at(/http:\/\/localhost:\d+\/callback/),
  at('https://*.shop.example/callback'),
])('has nothing to say of sound options (%#)', (options) => {
  expect(warningsFor(options)).toEqual([])
})

it('says why nobody gets in when isUserActive returns the user', async () => {
  const warnings = spyOnWarnings()
  const suite = await startSuite({ auth: { isUserActive: () => ({ name: 'Ada' }) } })
  expect(answerOf(await suite.authorize(await suite.newId())).error).toBe('access_denied')
  expect(warnings()).toEqual([expect.stringMatching(/NOT_TRUE.*return a boolean/)])
})
