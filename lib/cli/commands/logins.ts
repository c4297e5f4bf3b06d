import { revokeLogins } from '../../logins/revoke-logins'
import { tokenFor } from '../../logins/token-for'
import type { Command } from './command'

export const revoke: Command = {
  argument: "a user's id",
  flags: ['client'],
  async run(redis, userId, flags) {
    const clientIds = await revokeLogins({ store: await redis.openStore(), userId, clientId: flags.client })
    const text =
      clientIds.length > 0 ? `Revoked the logins at: ${clientIds.join(', ')}` : 'That user has no logins.'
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
