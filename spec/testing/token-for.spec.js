import { revokeLogins } from 'express-spa-guard'
import { tokenFor } from 'express-spa-guard/testing'
import { AUDIENCE, EXCHANGE, SECRET, statuses, times } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { startSuite } from '../support/suite'

async function start(options) {
  const suite = await startSuite(options)
  const { store, issuer } = suite
  const given = { store, secret: SECRET, issuer, audience: AUDIENCE, clientId: 'shop', userId: 'ada' }
  return { ...suite, tokenFor: (changes) => tokenFor({ ...given, ...changes }) }
}

onBothStores('tokenFor', (newStore) => {
  it('gives a token that rolls, and that raises the alarm when used twice', async () => {
    const suite = await start({ store: newStore() })
    const token = await suite.tokenFor({ userId: 7, scopes: ['orders'], claims: { plan: 'pro' } })
    const call = suite.rolling(token)
    expect((await call()).body).toMatchObject({
      userId: '7',
      clientId: 'shop',
      scopes: ['orders'],
      payload: { plan: 'pro' },
    })
    expect((await call()).status).toBe(200)
    expect((await suite.call(token)).body.reason).toBe('replayed')
  })

  it('takes nothing from the login quota, and is not held back by it', async () => {
    const suite = await start({ store: newStore(), client: { quota: { limit: 1 } } })
    expect(statuses(await times(20, async () => suite.call(await suite.tokenFor())))).toEqual({ 200: 20 })
    await suite.signIn()
    await suite.call(await suite.tokenFor()).expect(200)
  })

  it('opens a login that revokeLogins ends', async () => {
    const suite = await start({ store: newStore() })
    const token = await suite.tokenFor()
    expect(await revokeLogins({ store: suite.store, userId: 'ada' })).toEqual(['shop'])
    expect((await suite.call(token)).body.reason).toBe('revoked')
  })
})

it('is no back door: the store without the secret opens nothing', async () => {
  const suite = await start()
  const token = await suite.tokenFor({ secret: 'a guess at the secret, thirty-two bytes long' })
  expect((await suite.call(token)).body.reason).toBe('invalid')
})

it('gives a token that buys no refresh token', async () => {
  const suite = await start()
  const form = { ...EXCHANGE, client_id: await suite.newId(), subject_token: await suite.tokenFor() }
  expect((await suite.post('/token', form)).body.error_description).toMatch(/Only the implicit grant/)
})

it.each([
  [{ secret: undefined }, 'secret must be 32 bytes'],
  [{ userId: 2 ** 53 }, 'userId must be a string or a safe integer'],
  [{ scopes: 'orders' }, 'scopes must be an array'],
  [{ scopes: Array(100).fill('s'.repeat(100)) }, 'scopes make the token too long'],
  [{ claims: { sub: 'root' } }, 'claims must not set "sub"'],
  [{ claims: { count: 1n } }, 'claims must be plain JSON'],
  [{ claims: () => ({}) }, 'claims must be an object'],
])('refuses bad options (%#)', async (changes, message) => {
  await expect((await start()).tokenFor(changes)).rejects.toThrow(`tokenFor: ${message}`)
})
