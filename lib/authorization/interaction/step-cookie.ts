import { parseCookie } from 'cookie'
import type { CookieOptions, Request, Response } from 'express'

export interface StepCookie {
  read(req: Request): string
  set(res: Response, value: string, maxAge: number): void
  clear(res: Response): void
}

/** A cookie that ties one URL to one browser. It is sent to that URL alone, so tabs never disturb each other. */
export function stepCookie(url: string, id: string): StepCookie {
  const secure = url.startsWith('https:')
  const name = `${secure ? '__Secure-' : ''}spa-guard.${id}`
  const options: CookieOptions = { path: new URL(url).pathname, httpOnly: true, sameSite: 'lax', secure }
  return {
    read: (req) => parseCookie(req.headers.cookie ?? '')[name] ?? '',
    set: (res, value, maxAge) => void res.cookie(name, value, { ...options, maxAge }),
    clear: (res) => void res.clearCookie(name, options),
  }
}
