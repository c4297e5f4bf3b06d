import express from 'express'
import { rateLimit } from 'express-rate-limit'
import { authorizationServer, memoryStore, spaHost } from 'express-spa-guard'
import { folderWith, listen, sleep } from '../../harness/loopback'
import { AUDIENCE, REDIRECT_URI, SECRET } from './names'

export const DEFENCES = [
  'shared client_id',
  'shared client_id, limit per address',
  'express-spa-guard',
] as const
export const ATTACKS = ['greedy scraper', 'patient scraper', '1,000 addresses'] as const

export interface AttackOptions {
  defence: (typeof DEFENCES)[number]
  attack: (typeof ATTACKS)[number]
  /** Stands in for a minute. The counts are the defaults. */
  windowMs: number
  /** Of each kind, and the pause between two of them. */
  honestLogins: number
  pauseMs: number
}

export interface AttackReport {
  signedInServed: number
  newServed: number
  attackerTries: number
  attackerServed: number
}

/** True if the authorization began. */
type LogIn = (from: string, user?: string) => Promise<boolean>

const LOGIN_QUOTA = 1000
const PAGE_LIMIT = 120
const MAX_ATTACKER_TRIES = 200_000

async function startDefence({ defence, windowMs }: AttackOptions): Promise<LogIn> {
  const app = express().set('trust proxy', 1)
  const origin = await listen(app)
  async function get(path: string, from: string, user = ''): Promise<{ status: number; text: string }> {
    const response = await fetch(origin + path, {
      headers: { 'X-Forwarded-For': from, 'X-User': user },
      redirect: 'manual',
    })
    return { status: response.status, text: response.headers.get('Location') ?? (await response.text()) }
  }

  if (defence !== 'express-spa-guard') {
    if (defence !== 'shared client_id') app.use(rateLimit({ limit: PAGE_LIMIT, windowMs }))
    app.use(rateLimit({ limit: LOGIN_QUOTA, windowMs, keyGenerator: () => 'shop' }), (_req, res) => res.end())
    return async (from, user) => (await get('/authorize?client_id=shop', from, user)).status === 200
  }

  const common = { store: memoryStore(), secret: SECRET }
  app.use(
    authorizationServer({
      ...common,
      issuer: origin,
      audience: AUDIENCE,
      clients: [{ clientId: 'shop', redirectUris: [REDIRECT_URI], consent: false, quota: { windowMs } }],
      getUser: (req) => req.get('X-User'),
      login: (_req, res) => res.end('the login page'),
    }),
    spaHost({
      ...common,
      clientId: 'shop',
      root: folderWith({ 'index.html': '' }),
      limit: { windowMs },
      ban: { durationMs: windowMs },
    }),
  )
  return async (from, user) => {
    const id = /content="(.+?)"/.exec((await get('/', from)).text)?.[1]
    if (!id) return false
    const query = `client_id=${id}&response_type=code&code_challenge=${'x'.repeat(43)}&code_challenge_method=S256`
    return /^the login page$|\?code=/.test((await get(`/authorize?${query}`, from, user)).text)
  }
}

/** All addresses are made up, and travel in X-Forwarded-For over loopback. */
export async function attackRun(options: AttackOptions): Promise<AttackReport> {
  const { attack, windowMs, honestLogins, pauseMs } = options
  const logIn = await startDefence(options)
  const report = { signedInServed: 0, newServed: 0, attackerTries: 0, attackerServed: 0 }
  const addressOf = (block: number, index: number): string => `198.${block}.${index >> 8}.${index & 255}`
  let isOver = false

  async function attackOnce(): Promise<void> {
    const bot = attack === '1,000 addresses' ? report.attackerTries % 1000 : 0
    report.attackerTries++
    if (await logIn(addressOf(18, bot))) report.attackerServed++
  }

  async function attackWhile(goesOn: () => boolean): Promise<void> {
    const worker = async (): Promise<void> => {
      while (goesOn() && report.attackerTries < MAX_ATTACKER_TRIES) {
        await attackOnce()
        if (attack === 'patient scraper') await sleep(windowMs / (PAGE_LIMIT * 0.9))
      }
    }
    await Promise.all(Array.from({ length: attack === 'patient scraper' ? 1 : 8 }, worker))
  }

  async function honestUsers(): Promise<void> {
    for (let index = 0; index < honestLogins; index++) {
      if (await logIn(addressOf(19, 2 * index), `user-${index}`)) report.signedInServed++
      if (await logIn(addressOf(19, 2 * index + 1))) report.newServed++
      await sleep(pauseMs)
    }
    isOver = true
  }

  // The attack is in full swing when the first honest user comes.
  if (attack !== 'patient scraper') await attackWhile(() => report.attackerTries < LOGIN_QUOTA)
  await Promise.all([attackWhile(() => !isOver), honestUsers()])
  return report
}
