import request from 'supertest'
import { startScript } from '../../harness/processes'
import { oauthClient } from '../support/oauth'

it('NestJS serves a guarded controller, and its own errors carry a successor', async () => {
  const server = startScript('spec/recipes/fixtures/nestjs-server.mjs')
  const [, api, withScope, withoutScope] = await server.printed(/ready (\S+) (\S+) (\S+)\n/)
  const client = oauthClient({ api })
  const call = client.rolling(withScope)

  expect((await call({ path: '/api/orders' })).body).toEqual({ of: 'ada' })
  expect((await call({ path: '/api/nothing' })).status).toBe(404)
  expect((await call({ path: '/api/orders' })).status).toBe(200)
  await client.call(withoutScope, { path: '/api/orders' }).expect(403)
  await request(api).get('/api/orders').expect(401)
  await request(api)
    .options('/api/orders')
    .set({ Origin: 'https://shop.example', 'Access-Control-Request-Method': 'GET' })
    .expect(204)
    .expect('Access-Control-Allow-Origin', 'https://shop.example')
})
