// A consumer's own tests, in runners that have no configuration and no flags.
import { readFileSync } from 'node:fs'
import path from 'node:path'
import { transformSync } from 'esbuild'
import { folderWith } from '../../harness/loopback'
import { PROJECT, run } from '../../harness/processes'
import { install, packTarball } from '../support/tarball'

jest.setTimeout(600_000)

const RECIPE = readFileSync(path.join(PROJECT, 'docs/recipes/orders.test.mjs'), 'utf8')

const APP = `
import express from 'express'
import { apiGuard, memoryStore, requiredScopes } from 'express-spa-guard'

export const settings = { store: memoryStore(), secret: 's'.repeat(32), issuer: 'https://auth.example', audience: 'api' }
export const app = express().get('/api/orders', apiGuard(settings), requiredScopes('orders'), (req, res) =>
  res.json({ of: req.auth.userId }),
)`

const asCommonJs = (code) => transformSync(code.replace('./app.mjs', './app.js'), { format: 'cjs' }).code

let cwd
beforeAll(async () => {
  cwd = folderWith({
    'package.json': '{ "private": true }',
    'in-jest/app.js': asCommonJs(APP),
    'in-jest/orders.test.js': asCommonJs(RECIPE),
    'in-vitest/app.mjs': APP,
    'in-vitest/orders.test.mjs': `import { expect, test } from 'vitest'\n${RECIPE}`,
  })
  // Express 4.18 is the oldest that we support.
  await install(cwd, await packTarball(), 'express@~4.18', 'supertest@7', 'jest@30', 'vitest@4')
})

it.each([
  ['jest', ['in-jest']],
  ['vitest', ['run', 'in-vitest']],
])('the testing recipe passes in %s, on Express 4.18', async (runner, args) => {
  const output = await run('npx', ['--no', '--', runner, ...args], { cwd, env: { NO_COLOR: '1' } })
  expect(output).toMatch(/Tests:? +2 passed/)
})
