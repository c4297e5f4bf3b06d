import { listLogins } from '../../logins/list-logins'
import { revokeLogins } from '../../logins/revoke-logins'
import { tokenFor } from '../../logins/token-for'
import { type Command, table, timeOf } from './command'

export const logins: Command = {
  argument: "a user's id",
  flags: ['client'],
  async run(redis, userId, flags) {
    const found = await listLogins({ store: await redis.openStore(), userId, clientId: flags.client })
    const rows = found.map(({ loginId, clientId, beganAt, refreshedAt, session, browser }) => [
      loginId,
      clientId,
      timeOf(beganAt),
      timeOf(refreshedAt),
      session ?? '-',
      browser ?? '-',
    ])
    const headings = ['LOGIN', 'CLIENT', 'BEGAN', 'REFRESHED', 'SESSION', 'BROWSER']
    return { json: found, text: rows.length > 0 ? table(headings, rows) : 'That user has no logins.' }
  },
}

/** The flags that narrow `revoke`, each with its option of `revokeLogins`. */
const CHOICES = [
  ['login', 'loginId'],
  ['session', 'sessionId'],
  ['except-session', 'exceptSessionId'],
] as const

export const revoke: Command = {
  argument: "a user's id",
  flags: ['client', ...CHOICES.map(([flag]) => flag)],
  async run(redis, userId, flags) {
    const chosen = CHOICES.filter(([flag]) => flag in flags)
    if (chosen.length > 1) throw new TypeError('Give only one of --login, --session and --except-session')
    const choice = Object.fromEntries(chosen.map(([flag, option]) => [option, flags[flag]]))

    const store = await redis.openStore()
    const clientIds = await revokeLogins({ store, userId, clientId: flags.client, ...choice })
    const none = chosen.length > 0 ? 'That user has no such login.' : 'That user has no logins.'
    const text = clientIds.length > 0 ? `Revoked the logins at: ${clientIds.join(', ')}` : none
    return { json: { userId, clientIds }, text }
  },
}

function parseClaims(json = '{}'): Record<string, unknown> {
  try {
    return JSON.parse(json) as Record<string, unknown>
  } catch {
    throw new TypeError(`--claims takes a JSON object, such as '{"role":"admin"}'`)
  }
}

export const token: Command = {
  argument: "a user's id",
  flags: ['client', 'issuer', 'audience', 'scope', 'claims'],
  suitsNewStore: true,
  async run(redis, userId, { client: clientId, issuer, audience, scope = [], claims }) {
    if (!clientId || !issuer || !audience)
      throw new TypeError('token needs --client, --issuer and --audience')
    const secret = process.env.SPA_GUARD_SECRET
    if (!secret) throw new TypeError("Set SPA_GUARD_SECRET to your servers' secret")
    const scopes = scope.flatMap((list) => list.split(' ').filter(Boolean))
    const login = { clientId, userId, scopes, claims: parseClaims(claims) }
    const text = await tokenFor({ ...login, secret, issuer, audience, store: await redis.openStore() })
    return { json: { token: text }, text }
  },
}
