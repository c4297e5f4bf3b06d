// What `serviceTokens().forward` adds to the CPU time of a guarded call. It takes the options of support/choices.ts.
import { generateKeyPairSync, type KeyObject } from 'node:crypto'
import { redisStore } from 'express-spa-guard'
import { nodeBinary } from '../harness/node-versions'
import { clientOf, startRedis } from '../harness/redis'
import { signer } from '../lib/api/services/signer'
import { signingKeys } from '../lib/api/services/signing-keys'
import type { AccessTokenPayload } from '../lib/tokens/access-token'
import { rollingCaller, startLogins } from './support/callers'
import { readChoices } from './support/choices'
import type { Caller } from './support/load'
import { AUDIENCE, CONNECTIONS, ISSUER } from './support/names'
import { median, printTable, runBenchmark, withSpread } from './support/report'
import { type Contender, race } from './support/rounds'
import { startStack } from './support/servers'

const QUERIES = {
  apiGuard: 'plain',
  'apiGuard again, to show the noise': 'again',
  'with forward, P-256': 'ec',
  'with forward, RSA': 'rsa',
}

// `forward` looks at every header, so the callers send those of a browser.
const BROWSER_HEADERS = [
  'Connection: keep-alive',
  'User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  'Accept: */*',
  'Sec-Fetch-Site: same-origin',
  'Sec-Fetch-Mode: cors',
  'Sec-Fetch-Dest: empty',
  'Referer: https://shop.example/orders',
  'Accept-Encoding: gzip, deflate, br, zstd',
  'Accept-Language: en-GB,en;q=0.9',
  `Cookie: sid=${'s'.repeat(80)}\r\n`,
].join('\r\n')

const SIGNATURES = 500

const choices = readChoices()

const asBrowser = (caller: Caller, query: string): Caller => ({
  ...caller,
  request() {
    const { path, headers = '' } = caller.request()
    return { path: `${path}?${query}`, headers: headers + BROWSER_HEADERS }
  },
})

/** One process serves every contender, since two that run the same code can differ by more than is measured here. */
async function compareCalls(version: string): Promise<void> {
  const redis = await startRedis()
  const signIn = await startLogins(redisStore({ client: await clientOf(redis.url), timeoutMs: 10_000 }))
  const server = await startStack('apiGuard, forwarding on request', redis, await nodeBinary(version))
  const contenders: Contender[] = []
  for (const [name, query] of Object.entries(QUERIES)) {
    const callers = Array.from({ length: CONNECTIONS }, async (_, index) =>
      asBrowser(rollingCaller((await signIn(`${query}-${index}`)).tokens, server.origin), query),
    )
    contenders.push({ ...server, name, status: 200, redis, callers: await Promise.all(callers) })
  }

  const results = await race(contenders, choices)
  const costs = results.map(({ rounds }) => rounds.map(({ cpuMicroseconds }) => cpuMicroseconds))
  printTable(
    `A guarded call, on Node ${version}`,
    costs.map((cost, at) => ({
      Stack: results[at]?.name ?? '',
      'CPU µs/request': median(cost).toFixed(1),
      '÷ apiGuard': withSpread(cost.map((each, round) => each / (costs[0]?.[round] ?? NaN))),
    })),
  )
}

/** A login pays this at its first call, and then at most once in 30 seconds in each process. */
function microsecondsToSign({ privateKey }: { privateKey: KeyObject }): string {
  const tokenFor = signer(ISSUER, AUDIENCE, signingKeys(privateKey, 'privateKey')[0])
  const before = process.cpuUsage()
  for (let login = 0; login < SIGNATURES; login++)
    tokenFor({ sub: 'ada', client_id: 'shop', fam: String(login) } as AccessTokenPayload, 'orders')
  const { user, system } = process.cpuUsage(before)
  return ((user + system) / SIGNATURES).toFixed(0)
}

async function run(): Promise<void> {
  for (const version of choices.nodes) await compareCalls(version)
  printTable('Signing a new token', [
    { Key: 'P-256', 'CPU µs': microsecondsToSign(generateKeyPairSync('ec', { namedCurve: 'P-256' })) },
    { Key: 'RSA 2048', 'CPU µs': microsecondsToSign(generateKeyPairSync('rsa', { modulusLength: 2048 })) },
  ])
}

runBenchmark({ run }, [])
