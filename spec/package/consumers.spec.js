import { cpSync, existsSync, readFileSync } from 'node:fs'
import path from 'node:path'
import { folderWith } from '../../harness/loopback'
import { nodeBinary } from '../../harness/node-versions'
import { PROJECT, run, start } from '../../harness/processes'
import { startRedis } from '../../harness/redis'
import { install, packTarball } from '../support/tarball'

jest.setTimeout(600_000)

// The oldest Node that we support, and the two newest long-term releases.
const NODES = ['20.19.0', '24', '26']
const NAMES = 'apiGuard, authorizationServer, memoryStore, redisStore, spaHost'

const job = (loadRedis) => `
const url = process.env.REDIS_URL
const store = url ? ${loadRedis}.createClient({ url }).connect().then((client) => redisStore({ client })) : Promise.resolve(memoryStore())
if (typeof createClient !== 'function') throw new Error('No browser client')
store.then((store) => mainJob({ express, apiGuard, authorizationServer, spaHost, store }))`

const TYPED = `
import express from 'express'
import { apiGuard, type GuardEvent, memoryStore } from 'express-spa-guard'
import { createClient } from 'express-spa-guard/browser'

const onEvent = (event: GuardEvent) => event.type === 'ban' && event.durationMs
const guard = apiGuard({ store: memoryStore(), secret: '', issuer: '', audience: '', onEvent })
express().get('/', guard, (req, res) => {
  const scopes: string[] = req.auth.scopes
  // @ts-expect-error: so req.auth is not any
  const wrong: number = req.auth.userId
  res.json([scopes, wrong])
})
export const response: Promise<Response> = createClient({ issuer: '', redirectUri: '' }).fetch('/')`

const TYPED_REDIS = `
import { redisStore } from 'express-spa-guard'
import { createClient, createCluster, createSentinel } from 'redis'

for (const client of [createClient(), createCluster({ rootNodes: [] }), createSentinel({ name: '', sentinelRootNodes: [] })]) {
  redisStore({ client })
}`

const FILES = {
  'package.json': '{ "private": true }',
  'public/index.html': '<title>Shop</title>',
  'main-job.cjs': readFileSync(path.join(__dirname, 'fixtures/main-job.cjs')),
  'run.mjs': `import express from 'express'
    import { ${NAMES} } from 'express-spa-guard'
    import { createClient } from 'express-spa-guard/browser'
    import mainJob from './main-job.cjs'${job("(await import('redis'))")}`,
  'run.cjs': `const express = require('express')
    const { ${NAMES} } = require('express-spa-guard')
    const { createClient } = require('express-spa-guard/browser')
    const mainJob = require('./main-job.cjs')${job("require('redis')")}`,
  'typed.mts': TYPED,
  'typed.cts': TYPED,
  'typed-redis.mts': TYPED_REDIS,
}

const bin = (name) => path.join(PROJECT, 'node_modules/.bin', name)
const sources = {}
const nodes = {}

beforeAll(async () => {
  // A repository of the work tree as it stands, with nothing built in it.
  const repository = folderWith()
  const files = (await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'])).split(
    '\0',
  )
  for (const file of files.filter((each) => each && existsSync(path.join(PROJECT, each)))) {
    cpSync(path.join(PROJECT, file), path.join(repository, file))
  }
  const git = (...args) =>
    run('git', ['-c', 'user.name=Test', '-c', 'user.email=test@example.com', ...args], { cwd: repository })
  await git('init')
  await git('add', '.')
  await git('commit', '--no-gpg-sign', '-m', 'Test')
  sources['git URL'] = `git+file://${repository}`

  sources.tarball = await packTarball()
  for (const version of NODES) nodes[version] = await nodeBinary(version)
})

it('passes publint and Are the Types Wrong', async () => {
  expect(await run(bin('publint'), ['run', sources.tarball, '--strict'])).toContain('All good')
  expect(await run(bin('attw'), [sources.tarball])).toContain('No problems found')
})

it.each([
  ['tarball', 4, undefined],
  ['tarball', 5, 'redis@6'],
  ['git URL', 4, 'redis@5'],
])('from a %s, with Express %d and %s, runs the main job and has types', async (source, express, redis) => {
  const cwd = folderWith(FILES)
  await install(
    cwd,
    sources[source],
    `express@${express}`,
    `@types/express@${express}`,
    '@types/node@20',
    ...(redis ? [redis] : []),
  )
  expect(existsSync(path.join(cwd, 'node_modules/redis'))).toBe(Boolean(redis))
  const env = { REDIS_URL: redis ? (await startRedis()).url : '' }

  for (const version of NODES) {
    for (const file of ['run.mjs', 'run.cjs']) {
      expect(await run(nodes[version], [file], { cwd, env })).toMatch(
        new RegExp(`^done on v${version}\\S*\n$`),
      )
    }
  }

  const typed = ['typed.mts', 'typed.cts', ...(redis ? ['typed-redis.mts', '--skipLibCheck'] : [])]
  await run(bin('tsc'), ['--strict', '--noEmit', '--module', 'node16', '--types', 'node', ...typed], { cwd })

  const command = start('npx', ['--no', '--', 'express-spa-guard', 'list'], {
    cwd,
    env: { REDIS_URL: env.REDIS_URL || 'redis://127.0.0.1:1' },
  })
  await command.exited
  expect(command.output()).toContain(redis ? 'No bans.' : 'npm install redis')
})
