import { type Ban, banList } from '../../bans/ban-list'
import { type Command, parseDuration, timeOf } from './command'

const describeBan = ({ address, expiresAt, reason }: Ban): string =>
  [address, expiresAt === null ? 'permanent' : `until ${timeOf(expiresAt)}`, reason].join('\t')

export const list: Command = {
  flags: [],
  suitsNewStore: true,
  async run(redis) {
    const bans = await banList({ store: await redis.openStore() }).list()
    return { json: bans, text: bans.map(describeBan).join('\n') || 'No bans.' }
  },
}

export const ban: Command = {
  argument: 'an address or CIDR',
  flags: ['for', 'reason'],
  suitsNewStore: true,
  async run(redis, address, flags) {
    const durationMs = flags.for === undefined ? undefined : parseDuration(flags.for, '--for')
    const store = await redis.openStore()
    const added = await banList({ store }).ban(address, { durationMs, reason: flags.reason })
    return { json: added, text: `Banned ${describeBan(added)}` }
  },
}

export const unban: Command = {
  argument: 'an address or CIDR',
  flags: [],
  async run(redis, address) {
    const lifted = await banList({ store: await redis.openStore() }).unban(address)
    const text = lifted
      ? `Lifted the ban on ${address}.`
      : `No ban is on exactly ${address}; a wider one may be.`
    return { json: { address, lifted }, text }
  },
}
