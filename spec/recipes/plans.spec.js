import request from 'supertest'
import { startScript } from '../../harness/processes'

it('a monthly plan is charged by the page, refunded, shown, and reset by support alone', async () => {
  const server = startScript('spec/recipes/fixtures/plans-server.mjs')
  const [, api, tokens] = await server.printed(/ready (\S+) (.+)\n/)
  const [user, support, stranger] = tokens.split(' ').map((token) => async (method, path, body) => {
    const response = await request(api)[method](`/api${path}`).auth(token, { type: 'bearer' }).send(body)
    token = response.headers['rolling-token']
    return response
  })
  const order = (pages, caller = user) => caller('post', '/reports', { title: 'Sales', pages })

  expect((await order(15)).body).toEqual({ title: 'Sales', pages: 15 })
  expect((await user('post', '/reports', { pages: 5 })).status).toBe(500)
  for (const pages of [0, -5, 1.5, '5', undefined]) expect((await order(pages)).status).toBe(400)

  const { used, limit, resetsAt } = (await user('get', '/usage')).body
  expect([used, limit, resetsAt]).toEqual([15, 20, expect.stringMatching(/-01T00:00:00\.000Z$/)])
  const { status, headers } = await order(6)
  expect(status).toBe(429)
  expect(Math.abs(Date.now() + headers['retry-after'] * 1000 - Date.parse(resetsAt))).toBeLessThan(60_000)
  for (const refused of [await order(21), await order(1, stranger)])
    expect([refused.status, refused.headers['retry-after']]).toEqual([429, undefined])

  expect((await user('delete', '/usage/example-user')).status).toBe(403)
  expect((await support('delete', '/usage/example-user')).status).toBe(204)
  expect((await order(20)).status).toBe(200)
  expect(server.output()).not.toContain('Warning')
})
