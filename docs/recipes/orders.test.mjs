import { tokenFor } from 'express-spa-guard/testing'
import request from 'supertest'
import { app, settings } from './app.mjs'

// A new token for each request, so that no test depends on another's successor.
async function getOrders(scopes) {
  const token = await tokenFor({ ...settings, clientId: 'shop', userId: 7, scopes })
  return request(app).get('/api/orders').auth(token, { type: 'bearer' })
}

test("gives the user's orders", async () => {
  expect((await getOrders(['orders'])).body).toEqual({ of: '7' })
})

test('needs the scope', async () => {
  expect((await getOrders([])).status).toBe(403)
})
