// An application's own tsc and jest, run on the built package.
import { cpSync, symlinkSync, writeFileSync } from 'node:fs'
import path from 'node:path'
import { folderWith } from '../../harness/loopback'
import { PROJECT, run } from '../../harness/processes'

jest.setTimeout(600_000)

const OURS = `import { apiGuard, type Auth, authOf, memoryStore } from 'express-spa-guard'`
const SET_UP = `
import express from 'express'
const app = express()
const options = { store: memoryStore(), secret: '', issuer: '', audience: '' }
/** Compiles only if the two types are the same, so not for any. */
declare function same<A, B>(...proof: (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? [] : [never]): void
app.get('/', (req) => same<ReturnType<typeof authOf>, Required<Auth> | undefined>())`

const PROGRAMS = {
  'express-jwt, with req.auth as it was released': {
    theirs: `import { expressjwt, type Request as JwtRequest } from 'express-jwt'`,
    // It declares nothing globally, so the order cannot matter.
    orders: ['first'],
    body: `
      app.use(apiGuard({ ...options, fallback: expressjwt({ secret: '', algorithms: ['HS256'] }) }))
      app.get('/', (req) => same<typeof req.auth.userId, string>())
      app.get('/', (req: express.Request<{ id: string }>) => req.auth.scopes.includes(req.params.id))
      app.get('/', (req: JwtRequest) => req.auth?.sub)
      app.use((req) => { req.auth = { userId: '', clientId: '', scopes: [], payload: req.auth.payload } })
      export const mock: Partial<express.Request> = { auth: { userId: '', clientId: '', scopes: [], payload: {} as Auth['payload'] } }
      type Released = express.Request['auth']
      export const asAuth = (auth: Released): Auth => auth`,
  },
  'express-oauth2-jwt-bearer': {
    theirs: `import { auth, type AuthResult } from 'express-oauth2-jwt-bearer'`,
    body: `
      app.use(apiGuard({ ...options, requestProperty: 'spa', fallback: auth() }))
      app.get('/', (req) => same<typeof req.auth, AuthResult | undefined>())
      app.get('/', (req) => authOf(req)?.userId ?? req.auth?.payload.sub)`,
  },
  "the application's own req.auth": {
    theirs: `import './own'`,
    // optional.ts has the other order.
    orders: ['last'],
    body: `
      import type { Request as JwtRequest } from 'express-jwt'
      app.get('/', (req) => same<typeof req.auth, { user: { id: number } } | undefined>())
      app.get('/', (req: JwtRequest<{ user: { id: number } }>) => req.auth?.user.id)`,
  },
}

const FILES = {
  'app/package.json': '{}',
  'app/own.ts':
    'export {}\ndeclare global { namespace Express { interface Request { auth?: { user: { id: number } } } } }',
  'app/optional.ts': `${OURS}${SET_UP}
    declare global { namespace Express { interface Request { auth?: Auth } } }
    app.get('/', (req) => same<typeof req.auth, Auth | undefined>())`,
  'app/dpop.test.js': `
    const { generateKeyPairSync, hash, sign } = require('node:crypto')
    const express = require('express')
    const { apiGuard, memoryStore } = require('express-spa-guard')
    const request = require('supertest')

    it('checks a proof', async () => {
      const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
      const { crv, kty, x, y } = publicKey.export({ format: 'jwk' })
      const jwk = { crv, kty, x, y }
      const [secret, iss, aud] = ['s'.repeat(32), 'https://auth.example', 'https://api.example']
      const key = Buffer.from(require('node:crypto').hkdfSync('sha256', secret, '', 'express-spa-guard v1 access token', 32))
      const cnf = { jkt: hash('sha256', JSON.stringify(jwk), 'base64url') }
      const claims = { iss, aud, sub: 'ada', client_id: 'shop', scope: '', exp: 9e9, fam: 'f', gen: 1, lane: 0, pos: 0, cnf }
      const token = require('jsonwebtoken').sign(claims, key, { header: { typ: 'at+jwt' } })
      const content = [
        { typ: 'dpop+jwt', alg: 'ES256', jwk },
        { jti: 'a', iat: Date.now() / 1000, htm: 'GET', htu: aud, ath: hash('sha256', token, 'base64url') },
      ].map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')
      const signature = sign('sha256', Buffer.from(content), { key: privateKey, dsaEncoding: 'ieee-p1363' })

      const app = express().use(apiGuard({ store: memoryStore(), secret, issuer: iss, audience: aud, publicUrl: aud }))
      // The store is asked only once the proof has passed, and it knows no such login.
      await request(app).get('/').set({ Authorization: 'DPoP ' + token, DPoP: content + '.' + signature.toString('base64url') })
        .expect(401, { error: 'invalid_token', reason: 'revoked' })
    })`,
}

let cwd
const tool = (name, ...args) => run(path.join(PROJECT, 'node_modules/.bin', name), args, { cwd })
const STRICT = '--strict --noUncheckedIndexedAccess --noEmit --module node20 --lib es2023 --types node'.split(
  ' ',
)
// TypeScript's own library is skipped, for time. Every package's declarations are checked.
const compile = (file) => tool('tsc', ...STRICT, '--skipDefaultLibCheck', file)

beforeAll(async () => {
  const folder = folderWith(FILES)
  cwd = path.join(folder, 'app')
  symlinkSync(path.join(PROJECT, 'node_modules'), path.join(folder, 'node_modules'))
  const installed = path.join(cwd, 'node_modules/express-spa-guard')
  for (const name of ['dist', 'package.json'])
    cpSync(path.join(PROJECT, name), path.join(installed, name), { recursive: true })
})

describe.each(Object.entries(PROGRAMS))('a strict program holds us beside %s', (_, program) => {
  const { theirs, body, orders = ['first', 'last'] } = program
  it.each(orders)('imported %s', async (order) => {
    const imports = order === 'first' ? [OURS, theirs] : [theirs, OURS]
    writeFileSync(path.join(cwd, 'main.ts'), [...imports, SET_UP, body].join('\n'))
    expect(await compile('main.ts')).toBe('')
  })
})

it('a strict program can declare that req.auth may be absent', async () => {
  expect(await compile('optional.ts')).toBe('')
})

it('DPoP works in a jest with no flags and no configuration', async () => {
  expect(await tool('jest', '--no-cache')).toMatch(/Tests: +1 passed, 1 total/)
})
