import type { NextFunction, Request, RequestHandler, Response } from 'express'
import { rateLimit, type RateLimitInfo, type Store as LimiterStore } from 'express-rate-limit'
import type { AddressList } from '../addresses/range-table'
import { type Caller, Gate } from '../bans/gate'
import type { Report } from '../common/events'
import type { Quota } from '../options/shared'
import { wholeSeconds } from '../common/time'
import { overQuota } from '../http/quota-headers'
import { failureHandler, type Refuse, refuser, type RenderRefusal } from '../http/refusal'
import { makeCheapToExtend } from '../http/dictionary-mode'
import type { Store } from '../stores/store'
import { type BanPolicy, LONGEST_BAN } from './options'
import { VisitCounter } from './visit-counter'

interface Settings {
  store: Store
  allow: AddressList
  deny: AddressList
  ban: BanPolicy | false
  onEvent: Report
  renderRefusal: RenderRefusal | undefined
}

type LimitName = 'page' | 'asset' | 'request'

/** Counts the request. If it is over the limit, answers it and resolves to false. */
type Limiter = (req: Request, res: Response, caller: Caller) => Promise<boolean>

type Serve = (req: Request, res: Response, next: NextFunction, caller: Caller) => Promise<void>

// Not `rateLimit`, where the application's own limiter writes.
const INFO_PROPERTY = 'spaGuardLimit'

/** Limits each address, and bans those that go on regardless. */
export class FloodControl {
  readonly visits: VisitCounter
  readonly refuse: Refuse
  readonly #gate: Gate

  constructor(
    private readonly app: string,
    private readonly settings: Settings,
  ) {
    this.visits = new VisitCounter(settings.store, app, settings.onEvent)
    this.refuse = refuser(settings.renderRefusal)
    this.#gate = new Gate(settings)
  }

  /** Makes a middleware that turns banned callers away and hands the rest to `serve`. */
  behindGate(serve: Serve): RequestHandler {
    const fail = failureHandler(this.refuse, this.settings.onEvent)
    return (req, res, next) => {
      makeCheapToExtend(req, res)
      this.#gate.whenReady(() => {
        const caller = this.#gate.identify(req)
        const refusal = this.#gate.refusalFor(caller)
        if (refusal) return this.refuse(req, res, refusal)
        serve(req, res, next, caller).catch((error: unknown) => fail(error, req, res, next))
      }, next)
    }
  }

  limiter(name: LimitName, quota: Quota): Limiter {
    const callers = new WeakMap<Request, Caller>()
    const middleware = rateLimit({
      ...quota,
      store: this.#limiterStore(name, quota),
      keyGenerator: (req) => callers.get(req)?.address.caller ?? '',
      identifier: name,
      // A shared cache would hand one caller's figures to the next.
      standardHeaders: name !== 'asset' && 'draft-8',
      legacyHeaders: false,
      requestPropertyName: INFO_PROPERTY,
      handler: (_req, _res, next) => next(),
      // We check the options and the proxy setting ourselves, and warn once.
      validate: false,
    })

    return async (req, res, caller) => {
      callers.set(req, caller)
      await new Promise<void>((resolve, reject) => {
        void middleware(req, res, (error?: unknown) => (error instanceof Error ? reject(error) : resolve()))
      })
      const { used, resetTime } = (req as Request & Record<typeof INFO_PROPERTY, RateLimitInfo>)[
        INFO_PROPERTY
      ]
      if (used <= quota.limit) return true

      const clientId = name === 'request' ? undefined : this.app
      this.settings.onEvent({ type: 'quota_refused', quota: name, clientId, address: caller.address.caller })
      await this.#strike(caller, quota.windowMs)
      const wait = wholeSeconds(Number(resetTime) - Date.now())
      this.refuse(req, res, this.#gate.refusalFor(caller) ?? overQuota(name, wait))
      return false
    }
  }

  #limiterStore(name: LimitName, { limit, windowMs }: Quota): LimiterStore {
    const unsupported = (): never => {
      throw new Error('A counted request cannot be taken back')
    }
    return {
      increment: async (subject) => {
        const { used, exceeded, resetMs } = await this.visits.count({
          name,
          subject,
          limit,
          windowMs,
          cost: 1,
        })
        return { totalHits: exceeded ? limit + 1 : used, resetTime: new Date(Date.now() + resetMs) }
      },
      decrement: unsupported,
      resetKey: unsupported,
    }
  }

  async #strike({ address, isAllowed }: Caller, windowMs: number): Promise<void> {
    const { ban, store, onEvent } = this.settings
    if (!ban || isAllowed) return
    const range = address.caller

    // Each ban or pardon starts a new count, or the first refusal after one would bring the next.
    const subject = `refusals:${this.#gate.bans.lastChange(range)}:${range}`
    const { exceeded } = await this.visits.count({
      name: 'request',
      subject,
      limit: ban.after,
      windowMs,
      cost: 1,
    })
    if (!exceeded) return

    try {
      const { durationMs, forgiveAfterMs } = ban
      const offence = {
        range,
        reason: `flooded ${this.app}`,
        durationMs,
        forgiveAfterMs,
        longestMs: LONGEST_BAN,
      }
      const { record, isNew } = await store.banOffender(offence)
      this.#gate.bans.remember(record)
      const { since, until = Infinity, offences } = record
      if (isNew) onEvent({ type: 'ban', address: range, durationMs: until - since, offences })
    } catch (error) {
      this.visits.tolerate(error)
    }
  }
}
