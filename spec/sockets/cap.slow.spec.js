import { endedSignal, MAX_WATCHED_CONNECTIONS } from '../../lib/api/sockets/ended-signal'
import { causeOf, watch } from './support'
import { startWithTickets } from '../tickets/support'
import { claimsOf } from '../support/oauth'

it('refuses a socket that it has no room to watch, until another closes (P8)', async () => {
  const { suite, login } = await startWithTickets()
  const payload = claimsOf(login.token)
  const closers = []
  const connection = { once: (_, close) => closers.push(close), off() {} }
  for (let count = 0; count < MAX_WATCHED_CONNECTIONS; count++) endedSignal(suite.store, payload, connection)

  await expect(watch(suite, login)).rejects.toMatchObject({ status: 503 })
  expect(await causeOf(endedSignal(suite.store, payload, connection))).toBe('unavailable')
  closers.pop()()
  expect((await watch(suite, login)).ended.aborted).toBe(false)
  for (const close of closers) close()
})
