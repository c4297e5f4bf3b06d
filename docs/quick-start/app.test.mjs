import { test } from 'node:test'
import { tokenFor } from 'express-spa-guard/testing'
import request from 'supertest'
import { app, settings } from './app.mjs'

const token = await tokenFor({ ...settings, clientId: 'shop', userId: 'example-user', scopes: ['orders'] })

test('orders need a token', async () => {
  await request(app).get('/api/orders').expect(401)
})

test('a token works once', async () => {
  await request(app).get('/api/orders').auth(token, { type: 'bearer' }).expect(200, { of: 'example-user' })
  await request(app).get('/api/orders').auth(token, { type: 'bearer' }).expect(401)
})
