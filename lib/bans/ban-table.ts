import { range } from '../addresses/address'
import { RangeTable } from '../addresses/range-table'
import { type BanRecord, MAX_BANS } from '../stores/store'

/** Ban records, found by their range's text or by an address within it. */
export class BanTable {
  readonly byText = new Map<string, BanRecord>()
  readonly byRange = new RangeTable<BanRecord>()

  put(record: BanRecord): void {
    const known = this.byText.get(record.range)
    if (known ? known.since > record.since : this.byText.size >= MAX_BANS) return
    this.byText.set(record.range, record)
    this.byRange.set(range(record.range, 'A stored ban'), record)
  }

  forgetBefore(now: number): void {
    for (const [text, { forgetAt = Infinity }] of this.byText) {
      if (now < forgetAt) continue
      this.byText.delete(text)
      this.byRange.delete(range(text, 'A stored ban'))
    }
  }
}
