import type { QuotaKind } from '../common/events'

/** A window is kept as this many buckets, so a hit may be remembered for a twentieth too long. */
export const WINDOW_BUCKETS = 20

/** A claim on one sliding window. The charges of one call are made all together or not at all. */
export interface Charge {
  name: QuotaKind
  /** The application's name for a `custom` quota. Letters, digits, `_`, `.` and `-` only. */
  ownName?: string
  /** Whose window: an address, a user's fingerprint or the parent client. */
  subject: string
  limit: number
  windowMs: number
  cost: number
}

export interface Usage {
  used: number
  exceeded: boolean
  /** If exceeded, the time until the charge would fit; otherwise until `used` next falls. */
  resetMs: number
}

/** `usages` follow the order of the charges. */
export interface Charged {
  outcome: 'admitted' | 'over-quota'
  usages: Usage[]
}

/** Tells a subject's windows apart. It holds the length, so guards with different windows count separately. */
export const windowName = ({ name, ownName, windowMs }: Charge): string =>
  ownName === undefined ? `${name}:${windowMs}` : `${name}/${ownName}:${windowMs}`

export const windowKey = (charge: Charge): string => `${windowName(charge)}:${charge.subject}`
