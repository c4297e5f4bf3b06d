import type { QuotaName } from '../common/events'

/** A window is kept as this many buckets, so a hit may be remembered for a twentieth too long. */
export const WINDOW_BUCKETS = 20

/** A claim on one sliding window. The charges of one call are made all together or not at all. */
export interface Charge {
  name: QuotaName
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

/** The window is part of the key, so guards with different windows keep separate counts. */
export const windowKey = ({ name, windowMs, subject }: Charge): string => `${name}:${windowMs}:${subject}`
