// The charges that the middlewares make, put straight to a store. The decisions are the same, in a tenth of the time.
import type { Store } from 'express-spa-guard'
import { parseAddress } from '../../lib/addresses/address'
import { debtsFor, loginCharges, type LoginLimits } from '../../lib/authorization/quotas/login-quota'
import { paymentOf } from '../../lib/authorization/quotas/debts'
import type { Charge, Charged } from '../../lib/stores/charges'
import { crowdOfUsers } from '../../lib/stores/crowd'
import { memoryStore } from '../../lib/stores/memory'
import type { Caller, Target } from './attack-targets'
import { QUOTAS, WINDOW_MS } from './crowd-run'

interface Limits {
  limit?: number
  crowd?: boolean
}

export function loginsAt(
  store: Store,
  {
    limit = QUOTAS.anonymous.limit,
    shares,
    crowd,
  }: Limits & { shares?: Partial<LoginLimits['shares']> } = {},
): (caller: Partial<Caller> & { browser?: string }) => Promise<Charged> {
  const quota = { limit, windowMs: WINDOW_MS }
  const client = { quota, shares: { user: 0.1, address: 0.1, reserve: 0.2, ...shares }, crowd }

  return async ({ address = '192.0.2.1', user, finishesAs, isSilent, browser }) => {
    const id = { parent: 'shop', address: parseAddress(address), isAllowed: false }
    const charged = await store.charge('shop', loginCharges(client, id, user, { isSilent, browser }))
    if (charged.outcome !== 'admitted' || finishesAs === undefined) return charged
    const debts = debtsFor(client, id, browser)
    if (debts) await store.charge('shop', [paymentOf(finishesAs, debts, quota)])
    return charged
  }
}

export function callsAt(
  store: Store,
  options: Limits & { share?: number; userWindowMs?: number } = {},
): (caller: { user?: string; cost?: number }) => Promise<Charged> {
  const { limit = QUOTAS.api.limit, share = QUOTAS.api.share, userWindowMs = WINDOW_MS, crowd } = options
  return ({ user = '', cost = 1 }) => {
    const own: Charge = { name: 'user', subject: user, limit: share, windowMs: userWindowMs, cost }
    const shared: Charge = { name: 'client', subject: 'shop', limit, windowMs: WINDOW_MS, cost }
    shared.crowd = crowdOfUsers(own, shared, crowd)
    return store.charge('shop', [own, shared])
  }
}

export function storeTarget(quota: keyof typeof QUOTAS, crowd?: boolean): Target {
  const attempt = (quota === 'api' ? callsAt : loginsAt)(memoryStore(), { crowd })
  return async (caller) => (await attempt(caller)).outcome === 'admitted'
}
