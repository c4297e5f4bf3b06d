import express from 'express'
import { quota } from 'express-spa-guard'

const PAGES_A_MONTH = { free: 20, pro: 1000 }

// Example accounts and an example printer stand in for your own.
const accounts = new Map([
  ['example-user', { plan: 'free' }],
  ['example-support', { plan: 'pro', isSupport: true }],
])
const print = async ({ title, pages }) => ({ title: title.trim(), pages })

const limitOf = async (req) => PAGES_A_MONTH[accounts.get(req.auth.userId)?.plan] ?? 0

function checkPages(req, res, next) {
  const pages = req.body?.pages
  if (Number.isInteger(pages) && pages >= 1 && pages <= 1000) return next()
  res.status(400).json({ error: 'pages must be from 1 to 1000' })
}

export function plans(store) {
  const allowance = quota({
    store,
    name: 'pages',
    period: 'month',
    limit: limitOf,
    cost: (req) => req.body.pages,
    refundWhen: (req, res) => res.statusCode >= 500,
  })

  return express
    .Router()
    .post('/reports', express.json(), checkPages, allowance, async (req, res) => {
      res.json(await print(req.body))
    })
    .get('/usage', async (req, res) => {
      const { used, resetsAt } = await allowance.usage(req.auth.userId)
      res.json({ used, limit: await limitOf(req), resetsAt })
    })
    .delete('/usage/:userId', async (req, res) => {
      if (!accounts.get(req.auth.userId)?.isSupport) return res.sendStatus(403)
      await allowance.reset(req.params.userId)
      res.sendStatus(204)
    })
}
