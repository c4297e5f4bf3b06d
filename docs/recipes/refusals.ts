import type { Request } from 'express'
import type { Refusal } from 'express-spa-guard'

/** A page of your own for people, and problem details for programs. */
export function renderRefusal(
  { status, error, description, retryAfterSeconds }: Refusal,
  req: Request,
): string | object {
  if (req.accepts(['json', 'html']) !== 'html') return { status, title: error, detail: description }
  const advice = retryAfterSeconds ? `Please come back in ${retryAfterSeconds} s.` : 'Please contact us.'
  return `<!doctype html><html lang="en"><title>Shop</title><h1>Not right now</h1><p>${advice}</p></html>`
}
