// The crowd experiment: the same greedy accounts call two small APIs, of which one has the crowd rule.
import { randomUUID } from 'node:crypto'
import express, { type Router } from 'express'
import { apiGuard, type ApiGuardOptions, type Store } from 'express-spa-guard'
import { tokenFor } from 'express-spa-guard/testing'
import type { Config } from '../config'

const GREEDY_ACCOUNTS = 15
const NEWCOMERS = 10
// Small, so that filling them takes a moment, and apart from the visitor's own.
const QUOTAS = { user: { limit: 20, windowMs: 60_000 }, client: { limit: 200, windowMs: 60_000 } }

export function crowdedApis(options: ApiGuardOptions): Router {
  return express
    .Router()
    .get('/with-rule', apiGuard({ ...options, quotas: QUOTAS }), (_req, res) => res.end())
    .get('/without-rule', apiGuard({ ...options, quotas: QUOTAS, crowd: false }), (_req, res) => res.end())
}

/** Counts the calls of the crowd that were served, and then those of the newcomers, who make one each. */
async function sendCrowd({ origins, secret }: Config, store: Store, path: string): Promise<object> {
  // An app of its own, so that each run finds the quota empty.
  const login = {
    store,
    secret,
    issuer: origins.auth,
    audience: origins.api,
    clientId: `crowd-${randomUUID()}`,
  }

  async function callAs(userId: string, calls: number): Promise<number> {
    let token = await tokenFor({ ...login, userId })
    for (let served = 0; served < calls; served++) {
      const response = await fetch(`${origins.api}/crowded/${path}`, {
        headers: { Authorization: `Bearer ${token}` },
        signal: AbortSignal.timeout(20_000),
      })
      await response.arrayBuffer()
      if (response.status === 429) return served
      if (!response.ok) throw new Error(`The API answered ${response.status}.`)
      token = response.headers.get('Rolling-Token') ?? ''
    }
    return calls
  }

  async function servedOf(accounts: number, name: string, calls: number): Promise<number> {
    const each = Array.from({ length: accounts }, (_, index) => callAs(`${name}-${index}@example.com`, calls))
    return (await Promise.all(each)).reduce((sum, served) => sum + served)
  }

  const taken = await servedOf(GREEDY_ACCOUNTS, 'greedy', QUOTAS.user.limit)
  return { taken, admitted: await servedOf(NEWCOMERS, 'newcomer', 1) }
}

export async function compareCrowds(config: Config, store: Store): Promise<object> {
  return {
    accounts: GREEDY_ACCOUNTS,
    newcomers: NEWCOMERS,
    limit: QUOTAS.client.limit,
    withRule: await sendCrowd(config, store, 'with-rule'),
    withoutRule: await sendCrowd(config, store, 'without-rule'),
  }
}
