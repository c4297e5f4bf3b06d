import { createHash, generateKeyPairSync } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import express from 'express'
import { auth } from 'express-oauth2-jwt-bearer'
import { serviceTokens } from 'express-spa-guard'
import { listen } from '../../harness/loopback'
import { PROJECT, start } from '../../harness/processes'

export const NAMES = { issuer: 'https://gateway.example', audience: 'https://services.example' }

export const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey

export const newServices = (privateKey = newKey()) => serviceTokens({ ...NAMES, privateKey })

export const serveKeys = (current) => listen(express().get('/', (req, res) => res.json(current().jwks)))

export const digestOf = (bytes) => createHash('sha256').update(bytes).digest('hex')

/** It has the routes of fixtures/python-service.py, and any that the test adds to `app`. */
export async function startNodeService(jwksUri, tokenSigningAlg = 'ES256') {
  const app = express().set('env', 'test')
  app.use(auth({ ...NAMES, jwksUri, tokenSigningAlg, strict: true }))
  app.all(/echo$/, async (req, res) => {
    const { method, url, headers } = req
    res.json({ caller: req.auth.payload, method, url, headers, digest: digestOf(await buffer(req)) })
  })
  app.all(/redirect$/, async (req, res) => {
    await buffer(req)
    res.redirect(Number(req.url.split('?')[1]), '/api/node/echo')
  })
  app.get(/stream$/, (req, res) => res.type('text/event-stream').write(`data: ${req.auth.payload.sub}\n\n`))
  return { app, origin: await listen(app) }
}

export async function startPythonService(jwksUri) {
  const env = {
    ISSUER: NAMES.issuer,
    AUDIENCE: NAMES.audience,
    JWKS_URL: jwksUri,
    PYTHONPATH: `${PROJECT}/docs/recipes`,
    no_proxy: '127.0.0.1',
  }
  // Debian's PyJWT is for the system's own Python.
  const running = start('/usr/bin/python3', ['-B', `${__dirname}/fixtures/python-service.py`], { env })
  const [, origin] = await running.printed(/listening (\S+)\n/)
  return { origin, kill: running.kill }
}
