#!/usr/bin/env node
import { parseArgs } from 'node:util'
import { redisStore } from '../stores/redis'
import { openKeyspace } from '../stores/redis/keyspace'
import type { Store } from '../stores/store'
import { COMMANDS } from './commands'
import { type Command, COMMAND_FLAGS, type Flags, type Outcome } from './commands/command'
import { CONNECTION_FLAGS, type ConnectionFlags, storeOptions } from './connect'
import { explain } from './errors'
import { HELP } from './help'
import { survey } from './survey'

const OPTIONS = {
  ...COMMAND_FLAGS,
  ...CONNECTION_FLAGS,
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const

// A login's id may start with a dash, which parseArgs takes as a value only in the form --login=<id>.
const args = process.argv.slice(2).join('\0').replace('\0--login\0', '\0--login=').split('\0')
const wantsJson = args.includes('--json')

/** Stops if the servers plainly use another prefix. An empty store gets a warning: it may be new, or idle. */
async function openStore(command: Command, flags: ConnectionFlags): Promise<Store> {
  const options = await storeOptions(flags)
  const doubt = await survey(openKeyspace(options))
  if (doubt) {
    const mayBeMeant = command.suitsNewStore && options.prefix !== undefined
    if (doubt.isUsedElsewhere && !mayBeMeant) throw new TypeError(`${doubt.message} Nothing was done.`)
    console.error(wantsJson ? JSON.stringify({ warning: doubt.message }) : `Warning: ${doubt.message}`)
  }
  return redisStore(options)
}

async function run(): Promise<Omit<Outcome, 'json'>> {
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

  const redis = { connect: () => storeOptions(values), openStore: () => openStore(command, values) }
  const { json, text, hasFailed } = await command.run(redis, rest[0] ?? '', values)
  return { text: values.json ? JSON.stringify(json, null, 2) : text, hasFailed }
}

/** Exits once the text is out, whatever connections are still open or retrying. */
function finish(stream: NodeJS.WriteStream, text: string, exitCode: number): void {
  stream.on('error', () => process.exit(exitCode)).write(`${text}\n`, () => process.exit(exitCode))
}

run().then(
  ({ text, hasFailed }) => finish(process.stdout, text, hasFailed ? 1 : 0),
  (error: unknown) => {
    const message = explain(error)
    const isMistake = error instanceof TypeError
    const text = isMistake ? `${message}\nSee express-spa-guard --help.` : message
    finish(process.stderr, wantsJson ? JSON.stringify({ error: message }) : text, isMistake ? 2 : 1)
  },
)
