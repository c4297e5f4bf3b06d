// Logins and refreshes a second, beside oidc-provider's. Arguments are the Node versions to run the servers on.
import path from 'node:path'
import { buildSync } from 'esbuild'
import { folderWith } from '../harness/loopback'
import { nodeBinary } from '../harness/node-versions'
import { start } from '../harness/processes'
import { startRedis } from '../harness/redis'
import { type LoginCaller, loginCaller } from './support/login-caller'
import { CONNECTIONS } from './support/names'
import { median, printTable, runBenchmark, whole, withSpread } from './support/report'

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 15)
const ROUND_MS = 1500
const WARM_UP_ROUNDS = Math.min(ROUNDS, 4)
const SERVERS = path.join(__dirname, '.build/login-servers.js')

const TASKS = { Logins: 'logIn', Refreshes: 'refresh' } as const

async function startContender(
  node: string,
  name: string,
): Promise<{ version: string; callers: LoginCaller[] }> {
  const args = [SERVERS, name, (await startRedis()).url, folderWith({ 'index.html': '<!doctype html>' })]
  const running = start(node, args, { env: { NODE_ENV: 'production' } })
  const [, issuer = '', version = ''] = await running.printed(/listening (\S+) (\S+)\n/)
  const callers = Array.from({ length: CONNECTIONS }, (_, index) =>
    loginCaller(issuer, `user-${index}`, name === 'express-spa-guard'),
  )
  await Promise.all(callers.map((caller) => caller.logIn()))
  return { version, callers }
}

async function perSecond(callers: LoginCaller[], task: keyof LoginCaller): Promise<number> {
  const startedAt = performance.now()
  let done = 0
  async function repeat(caller: LoginCaller): Promise<void> {
    for (; performance.now() - startedAt < ROUND_MS; done++) await caller[task]()
  }
  await Promise.all(callers.map(repeat))
  return (done * 1000) / (performance.now() - startedAt)
}

async function raceOn(version: string): Promise<void> {
  const node = await nodeBinary(version)
  const [ours, theirs] = [
    await startContender(node, 'express-spa-guard'),
    await startContender(node, 'oidc-provider'),
  ]
  const rows = []
  for (const [label, task] of Object.entries(TASKS)) {
    const rounds = []
    for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
      const rates = { ours: 0, theirs: 0 }
      // In alternating order, so that a noisy moment falls on both alike.
      for (const side of round % 2 ? (['theirs', 'ours'] as const) : (['ours', 'theirs'] as const))
        rates[side] = await perSecond({ ours, theirs }[side].callers, task)
      if (round >= 0) rounds.push(rates)
    }
    rows.push({
      'A second': label,
      'express-spa-guard': whole(median(rounds.map((rates) => rates.ours))),
      'oidc-provider': whole(median(rounds.map((rates) => rates.theirs))),
      'Ours ÷ theirs': withSpread(rounds.map((rates) => rates.ours / rates.theirs)),
    })
  }
  printTable(`Servers on Node ${ours.version}`, rows)
}

// Plain JavaScript that requires the built package, so that no loader is in what is measured.
buildSync({
  entryPoints: [path.join(__dirname, 'support/login-servers.ts')],
  outfile: SERVERS,
  bundle: true,
  platform: 'node',
  packages: 'external',
  tsconfigRaw: {},
})

const asked = process.argv.slice(2)
const versions = asked.length > 0 ? asked : ['24']
runBenchmark(Object.fromEntries(versions.map((version) => [version, () => raceOn(version)])))
