import { openKeyspace } from '../../stores/redis/keyspace'
import { examine } from '../doctor'
import { describeFindings } from '../doctor/report'
import { ban, list, unban } from './bans'
import type { Command } from './command'
import { logins, revoke, token } from './logins'
import { reset, usage } from './quotas'

const doctor: Command = {
  flags: [],
  async run(redis) {
    const findings = await examine(openKeyspace(await redis.connect()))
    const hasFailed = findings.some(({ status }) => status === 'lost')
    return { json: findings, text: describeFindings(findings), hasFailed }
  },
}

export const COMMANDS = new Map(
  Object.entries({ list, ban, unban, revoke, logins, usage, reset, token, doctor }),
)
