import express, { type Express } from 'express'
import { apiGuard, type ApiGuardOptions, requiredScopes } from 'express-spa-guard'

/** Both services get the same `store`, `secret`, `issuer` and `audience`, and the page's origin in `origins`. */
export function ordersService(shared: ApiGuardOptions): Express {
  return express()
    .use(apiGuard(shared), requiredScopes('orders'))
    .get('/orders', (req, res) => res.json({ ordersOf: req.auth.userId }))
}

export function billingService(shared: ApiGuardOptions): Express {
  return express()
    .use(apiGuard(shared), requiredScopes('billing'))
    .get('/invoices', (req, res) => res.json({ invoicesOf: req.auth.userId }))
}
