#!/usr/bin/env node
import { parseArgs } from 'node:util'
import type { RedisStoreOptions } from '../stores/redis/keyspace'
import { COMMAND_FLAGS, COMMANDS, type Flags, type Outcome } from './commands'
import { connect } from './connect'

const HELP = `Manages the bans and logins that express-spa-guard keeps in Redis.

Usage: express-spa-guard <command> [options]

Commands:
  list                  Show the bans in force
  ban <address|CIDR>    Add a ban
      --for <time>        How long, such as 90s, 15m, 12h or 30d (default: for good)
      --reason <text>     Shown by list
  unban <address|CIDR>  Lift a ban and forgive its offences
  revoke <user id>      End all of a user's logins
      --client <id>       At this parent client only
  token <user id>       Print one live access token, signed with $SPA_GUARD_SECRET
      --client <id>       The parent client (required)
      --issuer <url>      As given to apiGuard (required)
      --audience <text>   As given to apiGuard (required)
      --scope <scopes>    Separated by spaces (default: none)
      --claims <json>     An object of further claims
  doctor                Check that this Redis can keep the suite's promises

Options:
  --url <url>           Redis's URL (default: $REDIS_URL, which keeps a password out of ps)
  --prefix <text>       The prefix given to redisStore (default: spa-guard:)
  --cluster             The URL is a node of a Redis Cluster
  --sentinel <name>     The URL is a sentinel that watches this master
  --json                Print JSON
  -h, --help            Print this

Exits with 0 on success, 1 if Redis failed or cannot keep a promise, and 2 for a mistake in the command.`

const OPTIONS = {
  ...COMMAND_FLAGS,
  url: { type: 'string' },
  prefix: { type: 'string' },
  cluster: { type: 'boolean' },
  sentinel: { type: 'string' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const

async function run(args: string[]): Promise<Omit<Outcome, 'json'>> {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true })
  if (values.help) return { text: HELP }

  const [name = '', ...rest] = positionals
  const command = COMMANDS.get(name)
  if (!command) throw new TypeError(`Give one of these commands: ${[...COMMANDS.keys()].join(', ')}`)
  if (rest.length !== (command.argument ? 1 : 0))
    throw new TypeError(`${name} takes ${command.argument ?? 'no argument'}`)
  const stray = Object.keys(COMMAND_FLAGS).find(
    (flag) => flag in values && !command.flags.includes(flag as keyof Flags),
  )
  if (stray) throw new TypeError(`${name} does not take --${stray}`)

  async function connectToRedis(): Promise<RedisStoreOptions> {
    const url = values.url ?? process.env.REDIS_URL
    if (!url) throw new TypeError('Set REDIS_URL or pass --url')
    return { client: await connect({ ...values, url }), prefix: values.prefix, timeoutMs: 5000 }
  }
  const { json, text, hasFailed } = await command.run(connectToRedis, rest[0] ?? '', values)
  return { text: values.json ? JSON.stringify(json, null, 2) : text, hasFailed }
}

/** Exits once the text is out, whatever connections are still open or retrying. */
function finish(stream: NodeJS.WriteStream, text: string, exitCode: number): void {
  stream.on('error', () => process.exit(exitCode)).write(`${text}\n`, () => process.exit(exitCode))
}

const args = process.argv.slice(2)
run(args).then(
  ({ text, hasFailed }) => finish(process.stdout, text, hasFailed ? 1 : 0),
  (error: unknown) => {
    const message = error instanceof Error ? error.message : String(error)
    const isMistake = error instanceof TypeError
    const text = isMistake ? `${message}\nSee express-spa-guard --help.` : message
    finish(
      process.stderr,
      args.includes('--json') ? JSON.stringify({ error: message }) : text,
      isMistake ? 2 : 1,
    )
  },
)
