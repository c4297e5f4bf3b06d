import { type Ban, banList } from '../bans/ban-list'
import { DAY, HOUR, MINUTE, SECOND } from '../common/time'
import type { Store } from '../stores/store'
import { revokeLogins } from '../tokens/revoke-logins'

export interface Flags {
  for?: string
  reason?: string
  client?: string
}

export interface Command {
  /** What its one argument is, if it takes one. */
  argument?: string
  flags: (keyof Flags)[]
  run(store: Store, argument: string, flags: Flags): Promise<{ json: unknown; text: string }>
}

const UNITS: Record<string, number> = { s: SECOND, m: MINUTE, h: HOUR, d: DAY }

function parseDuration(text: string): number {
  const [, count, unit = ''] = /^([1-9]\d*)([a-z])$/.exec(text) ?? []
  const unitMs = UNITS[unit]
  if (!unitMs) throw new TypeError('--for takes a whole number and a unit, such as 90s, 15m, 12h or 30d')
  return Number(count) * unitMs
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
      async run(store) {
        const bans = await banList({ store }).list()
        return { json: bans, text: bans.map(describeBan).join('\n') || 'No bans.' }
      },
    },

    ban: {
      argument: 'an address or CIDR',
      flags: ['for', 'reason'],
      async run(store, address, flags) {
        const durationMs = flags.for === undefined ? undefined : parseDuration(flags.for)
        const ban = await banList({ store }).ban(address, { durationMs, reason: flags.reason })
        return { json: ban, text: `Banned ${describeBan(ban)}` }
      },
    },

    unban: {
      argument: 'an address or CIDR',
      flags: [],
      async run(store, address) {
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
      async run(store, userId, flags) {
        const clientIds = await revokeLogins({ store, userId, clientId: flags.client })
        const text =
          clientIds.length > 0 ? `Revoked the logins at: ${clientIds.join(', ')}` : 'That user has no logins.'
        return { json: { userId, clientIds }, text }
      },
    },
  } satisfies Record<string, Command>),
)
