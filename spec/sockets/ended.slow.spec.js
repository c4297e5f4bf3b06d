import { once } from 'node:events'
import { revokeLogins } from 'express-spa-guard'
import { onBothStores } from '../support/stores'
import { signInForTickets, startWithTickets } from '../tickets/support'
import { connect, spyOnReadings, startSockets } from './support'

onBothStores('a login that ends', (newStore) => {
  it('closes its sockets and its streams, and no others (P10)', async () => {
    const reasons = []
    const routes = (app) =>
      app.get('/stream', (req, res) => {
        res.flushHeaders()
        expect(Object.keys(req.auth)).not.toContain('ended')
        req.auth.ended.onabort = () => {
          reasons.push(req.auth.ended.reason.cause)
          res.end()
        }
      })
    const { suite, login: ada } = await startWithTickets({ store: newStore(), routes })
    const { url } = await startSockets(suite)
    const signIn = (user) => signInForTickets(suite, { user })
    const [adaElsewhere, bob, eve] = [await signIn('ada'), await signIn('bob'), await signIn('eve')]
    const firstReading = spyOnReadings(suite.store)
    const sockets = []
    for (const login of [ada, ada, bob, eve, adaElsewhere])
      sockets.push(await connect(await login.ticketUrl(url)))
    const streams = [
      await fetch(await bob.ticketUrl(`${suite.api}/stream`)),
      await fetch(`${suite.api}/stream`, { headers: { Authorization: `Bearer ${ada.token}` } }),
    ]
    await firstReading(4)

    await ada.logOut()
    await suite.call(bob.access_token).expect(401)
    await revokeLogins({ store: suite.store, userId: 'eve' })

    const survivor = sockets.pop()
    const causes = await Promise.all(sockets.map(({ closed }) => closed))
    expect(causes).toEqual(['logout', 'logout', 'theft', 'revocation'])
    await Promise.all(streams.map((stream) => stream.text()))
    expect(reasons.sort()).toEqual(['logout', 'theft'])
    survivor.socket.ping()
    await once(survivor.socket, 'pong')
  })
})
