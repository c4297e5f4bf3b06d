import type { Response } from 'express'
import { randomText } from '../../common/crypto'
import { escapeHtml, htmlPage } from '../../http/html'

/** Asks before ending a session. The form posts to the page's own URL. */
export function sendSignOutPage(res: Response, returnUrl: string): void {
  const nonce = randomText(16)
  // It has no form-action, because the `logout` hook may send the browser to any identity provider.
  const policy = `default-src 'none'; style-src 'nonce-${nonce}'; img-src data:; base-uri 'none'; frame-ancestors 'none'`
  const content = `<p>You are still signed in on this browser.</p>
<form method="post"><button>Sign out</button></form>
<p><a href="${escapeHtml(returnUrl)}">Back to the app</a></p>`
  res.set({ 'Content-Security-Policy': policy, 'X-Frame-Options': 'DENY' })
  res.type('html').end(htmlPage('Sign out?', content, nonce))
}
