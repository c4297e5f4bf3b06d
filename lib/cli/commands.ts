import { type Ban, banList } from '../bans/ban-list'
import { DAY, HOUR, MINUTE, SECOND } from '../common/time'
import { redisStore } from '../stores/redis'
import { openKeyspace, type RedisStoreOptions } from '../stores/redis/keyspace'
import { revokeLogins } from '../tokens/revoke-logins'
import { tokenFor } from '../tokens/token-for'
import { describeFindings, examine } from './doctor'

/** The flags that only some commands take. */
export const COMMAND_FLAGS = {
  for: { type: 'string' },
  reason: { type: 'string' },
  client: { type: 'string' },
  issuer: { type: 'string' },
  audience: { type: 'string' },
  scope: { type: 'string', multiple: true },
  claims: { type: 'string' },
} as const

export type Flags = Partial<Record<Exclude<keyof typeof COMMAND_FLAGS, 'scope'>, string>> & {
  scope?: string[]
}

export interface Outcome {
  json: unknown
  text: string
  /** It ran, and found something wrong. */
  hasFailed?: boolean
}

export interface Command {
  /** What its one argument is, if it takes one. */
  argument?: string
  flags: (keyof Flags)[]
  /** `connect` is left to the command, so that a mistake in it is reported even when Redis is away. */
  run(connect: () => Promise<RedisStoreOptions>, argument: string, flags: Flags): Promise<Outcome>
}

const UNITS: Record<string, number> = { s: SECOND, m: MINUTE, h: HOUR, d: DAY }

function parseDuration(text: string): number {
  const [, count, unit = ''] = /^([1-9]\d*)([a-z])$/.exec(text) ?? []
  const unitMs = UNITS[unit]
  if (!unitMs) throw new TypeError('--for takes a whole number and a unit, such as 90s, 15m, 12h or 30d')
  return Number(count) * unitMs
}

function parseClaims(json = '{}'): Record<string, unknown> {
  try {
    return JSON.parse(json) as Record<string, unknown>
  } catch {
    throw new TypeError(`--claims takes a JSON object, such as '{"role":"admin"}'`)
  }
}

function describeBan({ address, expiresAt, reason }: Ban): string {
  return [
    address,
    expiresAt === null ? 'permanent' : `until ${new Date(expiresAt).toISOString()}`,
    reason,
  ].join('\t')
}

export const COMMANDS = new Map<string, Command>(
  Object.entries({
    list: {
      flags: [],
      async run(connect) {
        const store = redisStore(await connect())
        const bans = await banList({ store }).list()
        return { json: bans, text: bans.map(describeBan).join('\n') || 'No bans.' }
      },
    },

    ban: {
      argument: 'an address or CIDR',
      flags: ['for', 'reason'],
      async run(connect, address, flags) {
        const durationMs = flags.for === undefined ? undefined : parseDuration(flags.for)
        const store = redisStore(await connect())
        const ban = await banList({ store }).ban(address, { durationMs, reason: flags.reason })
        return { json: ban, text: `Banned ${describeBan(ban)}` }
      },
    },

    unban: {
      argument: 'an address or CIDR',
      flags: [],
      async run(connect, address) {
        const store = redisStore(await connect())
        const lifted = await banList({ store }).unban(address)
        const text = lifted
          ? `Lifted the ban on ${address}.`
          : `No ban is on exactly ${address}; a wider one may be.`
        return { json: { address, lifted }, text }
      },
    },

    revoke: {
      argument: "a user's id",
      flags: ['client'],
      async run(connect, userId, flags) {
        const store = redisStore(await connect())
        const clientIds = await revokeLogins({ store, userId, clientId: flags.client })
        const text =
          clientIds.length > 0 ? `Revoked the logins at: ${clientIds.join(', ')}` : 'That user has no logins.'
        return { json: { userId, clientIds }, text }
      },
    },

    token: {
      argument: "a user's id",
      flags: ['client', 'issuer', 'audience', 'scope', 'claims'],
      async run(connect, userId, { client: clientId, issuer, audience, scope = [], claims }) {
        if (!clientId || !issuer || !audience)
          throw new TypeError('token needs --client, --issuer and --audience')
        const secret = process.env.SPA_GUARD_SECRET
        if (!secret) throw new TypeError("Set SPA_GUARD_SECRET to your servers' secret")
        const scopes = scope.flatMap((list) => list.split(' ').filter(Boolean))
        const login = { clientId, userId, scopes, claims: parseClaims(claims) }
        const token = await tokenFor({
          ...login,
          secret,
          issuer,
          audience,
          store: redisStore(await connect()),
        })
        return { json: { token }, text: token }
      },
    },

    doctor: {
      flags: [],
      async run(connect) {
        const findings = await examine(openKeyspace(await connect()))
        const hasFailed = findings.some(({ status }) => status === 'lost')
        return { json: findings, text: describeFindings(findings), hasFailed }
      },
    },
  } satisfies Record<string, Command>),
)
