// What the attacks are aimed at: the real middlewares, at their default limits.
import express, { type RequestHandler } from 'express'
import { rateLimit } from 'express-rate-limit'
import { apiGuard, authorizationServer, memoryStore, spaHost, type Store } from 'express-spa-guard'
import { tokenFor } from 'express-spa-guard/testing'
import { folderWith } from '../../harness/loopback'
import { WINDOW_MS } from './defaults'
import { connect, type Get } from './in-process'
import { AUDIENCE, ISSUER, REDIRECT_URI, SECRET } from './names'

export interface Caller {
  /** Made up. It travels in X-Forwarded-For. */
  address: string
  /** Absent if nobody is signed in. */
  user?: string
  /** Who signs in at the login page. Absent if it is abandoned. */
  finishesAs?: string
  /** Wants only to see the login page, whereas an attacker wants to take from the quota. */
  onlyLooks?: boolean
  isSilent?: boolean
}

/** Makes one attempt. True if the authorization began, or the API answered. */
export type Attempt = (caller: Caller) => Promise<boolean>

export interface Target extends Attempt {
  /** The shared quota's count, which an attacker can work out from the RateLimit header. */
  count(): Promise<number>
  /** A short cut: takes in one step what the caller could take before the rule applies, up to `most`. */
  takeFreely?(caller: Caller, most: number): Promise<number>
  /** Whether a newcomer's screen would be served. It takes nothing. */
  hasRoomForScreen?(): Promise<boolean>
}

export interface TargetOptions {
  crowd?: boolean
  signInWhenBusy?: boolean
  windowMs?: number
}

export const LOGIN_QUOTA = 1000
export const PAGE_LIMIT = 120

const AUTHORIZE = `/authorize?response_type=code&code_challenge=${'x'.repeat(43)}&code_challenge_method=S256`

const behindProxy = (...handlers: RequestHandler[]): Get =>
  connect(express().set('trust proxy', 1).use(handlers))

const find = (pattern: RegExp, text: string): string => pattern.exec(text)?.[1] ?? ''

/** Any other answer would be a fault of the benchmark's, and must not pass for a defence. */
function isServed({ status, text }: { status: number; text: string }): boolean {
  if (status === 429) return false
  if (status >= 400 || /[?&]error=(?!login_required)/.test(text))
    throw new Error(`Unexpected answer: ${text}`)
  return true
}

const targetOf = (store: Store, name: 'login' | 'client', attempt: Attempt): Target =>
  Object.assign(attempt, {
    count: async () => (await store.readCounts('shop', { name, subject: 'shop' }, WINDOW_MS))[0]?.used ?? 0,
  })

export function loginTarget({ windowMs, ...client }: TargetOptions = {}): Target {
  const common = { store: memoryStore(), secret: SECRET }
  const host = behindProxy(
    spaHost({ ...common, clientId: 'shop', root: folderWith({ 'index.html': '' }), limit: { windowMs } }),
  )
  const server = behindProxy(
    authorizationServer({
      ...common,
      issuer: ISSUER,
      audience: AUDIENCE,
      clients: [
        { clientId: 'shop', redirectUris: [REDIRECT_URI], consent: false, quota: { windowMs }, ...client },
      ],
      getUser: (req) => req.get('X-User'),
      login: (_req, res, { resumeUrl }) => res.end(resumeUrl),
    }),
  )
  // A refusal leaves the id unspent, so a caller who comes straight back needs no new page.
  let unspent: { address: string; id: string; at: number } | undefined

  return targetOf(common.store, 'login', async ({ address, user = '', finishesAs, onlyLooks, isSilent }) => {
    const from = { 'x-forwarded-for': address }
    if (unspent?.address !== address || Date.now() - unspent.at > 60_000) {
      const page = await host('/client-id.json', from)
      if (page.status === 429 || page.status === 403) return false
      unspent = { address, id: find(/"client_id":"(.+?)"/, page.text), at: Date.now() }
    }
    const url = `${AUTHORIZE}&client_id=${unspent.id}${isSilent ? '&prompt=none' : ''}`
    const answer = await server(url, { ...from, 'x-user': user })
    if (!isServed(answer)) return false
    const isCharged = /^RateLimit:/im.test(answer.text)
    if (!isCharged && !onlyLooks && finishesAs === undefined) return false
    unspent = undefined

    if (finishesAs === undefined) return true
    const cookie = find(/^Set-Cookie: ([^;]+)/im, answer.text)
    const resumePath = find(/(\/authorize\/resume\/\S+)$/, answer.text)
    const resumed = await server(resumePath, { ...from, cookie, 'x-user': finishesAs })
    return isServed(resumed) && /^Location: .*[?&]code=/im.test(resumed.text)
  })
}

/** One client_id for everyone under the same quota, as most apps have it. */
export function sharedIdTarget({ windowMs, perAddress }: { windowMs: number; perAddress: boolean }): Attempt {
  const app = behindProxy(
    ...(perAddress ? [rateLimit({ limit: PAGE_LIMIT, windowMs })] : []),
    rateLimit({ limit: LOGIN_QUOTA, windowMs, keyGenerator: () => 'shop' }),
    (_req, res) => res.end(),
  )
  return async ({ address }) => isServed(await app('/authorize', { 'x-forwarded-for': address }))
}

/** Its logins last five minutes, and so may a run. */
export function apiTarget({ crowd }: TargetOptions = {}): Target {
  const common = { store: memoryStore(), secret: SECRET, issuer: ISSUER, audience: AUDIENCE }
  const app = behindProxy(apiGuard({ ...common, crowd }), (_req, res) => res.end())
  const tokens = new Map<string, string>()

  return targetOf(common.store, 'client', async ({ user = '' }) => {
    const token = tokens.get(user) ?? (await tokenFor({ ...common, clientId: 'shop', userId: user }))
    const answer = await app('/orders', { authorization: `Bearer ${token}` })
    tokens.set(user, find(/^Rolling-Token: (\S+)/im, answer.text))
    return isServed(answer)
  })
}
