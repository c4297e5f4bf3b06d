import { redisStore } from 'express-spa-guard'
import { sleep, until } from '../../harness/loopback'
import { startScript } from '../../harness/processes'
import { clientOf, startRedis } from '../../harness/redis'
import { connect } from '../sockets/support'
import { AUDIENCE, SECRET } from '../support/oauth'
import { CLIENTS, connectClient } from '../support/redis-clients'
import { startWithTickets } from '../tickets/support'

jest.setTimeout(120_000)

async function startApi(library, graceMs) {
  const redis = await startRedis()
  const store = redisStore({ client: await clientOf(redis.url), timeoutMs: 10_000 })
  const { suite, login } = await startWithTickets({ store })
  const settings = { secret: SECRET, issuer: suite.issuer, audience: AUDIENCE }
  const config = JSON.stringify({ library, url: redis.url, graceMs, settings })
  const server = startScript('spec/recipes/fixtures/stopping-server.js', {}, config)
  const [, origin] = await server.printed(/listening (\S+)\n/)
  const call = (target) => fetch(origin + target, { headers: { Authorization: `Bearer ${login.token}` } })
  return { redis, login, server, origin, call }
}

it('on SIGTERM a request under way is answered, and the process then ends without waiting out its grace', async () => {
  const { server, call } = await startApi('node-redis', 600_000)
  const answer = call('/slow')
  await server.printed(/handling/)
  const exited = server.kill('SIGTERM')
  expect([await (await answer).json(), await exited]).toEqual(['finished', 0])
})

describe.each(['node-redis', 'ioredis'])('with %s', (library) => {
  it.each(['SIGKILL', 'SIGSTOP'])(
    'SIGTERM ends a process with a stream and a socket, after Redis got %s',
    async (signal) => {
      const { redis, login, server, origin, call } = await startApi(library, 300)
      const stream = await fetch(await login.ticketUrl(`${origin}/events`))
      const socket = await connect(await login.ticketUrl(`${origin.replace('http', 'ws')}/feed`))
      expect([stream.status, socket.status]).toEqual([200, 101])

      redis.signal(signal)
      // A Redis that hangs takes seconds to give a 503, and the stream and the socket would not last that long.
      const refused = call('/slow').then(({ status }) => status, String)
      if (signal === 'SIGKILL') expect(await refused).toBe(503)
      expect(await server.kill('SIGTERM')).toBe(0)
      await expect(stream.text()).rejects.toThrow()
      await socket.closed
    },
  )
})

it.each(CLIENTS)(
  'with no recipe, %s closes while Redis is down, after a call has failed',
  async (library) => {
    const redis = await startRedis()
    // By default, ioredis keeps a timer for two seconds after it is closed on a dead connection.
    const client = await connectClient(library, 'standalone', { port: redis.port, disconnectTimeout: 0 })
    const store = redisStore({ client })
    await until(() => store.charge('shop', []))
    // Lets the store's own first look at the server finish.
    await client.ping()
    await redis.kill()
    await until(() => !client.isReady && client.status !== 'ready')

    await expect(store.charge('shop', [])).rejects.toThrow('Redis')
    const closed = (client.isOpen ? client.close() : client.quit()).then(() => 'closed')
    expect(await Promise.race([closed, sleep(5000, 'hangs', { ref: false })])).toBe('closed')
  },
)
