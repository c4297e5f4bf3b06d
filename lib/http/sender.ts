import type { Request } from 'express'
import { addressOf } from '../addresses/request-address'
import type { Sender } from '../common/events'

const MAX_BROWSER_LENGTH = 200

/** A header can hold bytes that a terminal would obey. */
const NOT_PRINTABLE = /[^ -~]/g

/** Who sent a request, in a form that is safe to log and to store. */
export function senderOf(req: Request): Sender {
  const address = addressOf(req).caller
  const browser = req.headers['user-agent']?.slice(0, MAX_BROWSER_LENGTH).replace(NOT_PRINTABLE, '?')
  return browser ? { address, browser } : { address }
}
