import request from 'supertest'
import { PAGE, spyOnWarnings, startSuite } from '../support/suite'

const API = 'https://api.example'
const policy = (contentSecurityPolicy) => ({ helmet: { contentSecurityPolicy } })

async function warningsOf(host, files) {
  const warnings = spyOnWarnings()
  const suite = await startSuite({ host, files: { 'index.html': PAGE, ...files } })
  await request(suite.host).get('/').expect(200)
  return warnings()
}

it.each([
  [policy({ scriptSrc: [API] }), 'helmet.contentSecurityPolicy.directives'],
  [{ helmet: { directives: { scriptSrc: [API] } } }, 'helmet.contentSecurityPolicy.directives'],
  [{ connectSrc: [API], ...policy({ directives: { connectSrc: ["'self'"] } }) }, 'connectSrc is replaced'],
  [{ assetMaxAgeMs: 600 }, 'in milliseconds'],
  [{ immutableFiles: [/^assets\//] }, 'immutableFiles.0. will match nothing'],
  [{ ignorePaths: ['/users/:id'] }, 'ignorePaths.0. will match nothing'],
])('warns of an option that can have no effect: case %#', async (host, fix) => {
  expect(await warningsOf(host)).toEqual([expect.stringMatching(`HOST_OPTION .*${fix}`)])
})

it.each([
  ['ROOT_IS_PROJECT', { 'package.json': '{}', 'node_modules/a.js': '' }],
  ['NONCE_EXPOSED', { 'index.html': '<app-root ngCspNonce="__CSP_NONCE__">' }],
])('warns with %s', async (code, files) => {
  expect(await warningsOf({}, files)).toEqual([expect.stringContaining(code)])
})

it('says nothing of a host that is set up well', async () => {
  const directives = { connectSrc: ["'self'", API] }
  const host = {
    connectSrc: [API],
    ignorePaths: ['/api', /^\/v\d/],
    ...policy({ directives, useDefaults: true }),
  }
  const page = '<meta property="csp-nonce" nonce="__CSP_NONCE__"><script>"__CSP_NONCE__"</script>'
  expect(await warningsOf(host, { 'index.html': page, 'package.json': '{}' })).toEqual([])
})
