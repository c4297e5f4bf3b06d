import { type Check, listOf, withDefault } from '../common/checks'
import { type Address, range, type Range } from './address'

/** Finds the ranges that hold an address with one look-up for each prefix length in use. */
export class RangeTable<T> {
  /** By address width, then by the number of host bits, then by network. */
  readonly #networks = { 32: new Map<bigint, Map<bigint, T>>(), 128: new Map<bigint, Map<bigint, T>>() }

  set({ width, prefix, bits }: Range, value: T): void {
    const hostBits = BigInt(width - prefix)
    const networks = this.#networks[width].get(hostBits) ?? new Map<bigint, T>()
    this.#networks[width].set(hostBits, networks.set(bits >> hostBits, value))
  }

  delete({ width, prefix, bits }: Range): void {
    const hostBits = BigInt(width - prefix)
    const networks = this.#networks[width].get(hostBits)
    networks?.delete(bits >> hostBits)
    if (networks?.size === 0) this.#networks[width].delete(hostBits)
  }

  matches({ width, bits }: Address): T[] {
    const found: T[] = []
    for (const [hostBits, networks] of this.#networks[width]) {
      const value = networks.get(bits >> hostBits)
      if (value !== undefined) found.push(value)
    }
    return found
  }
}

export type AddressList = (address: Address) => boolean

export const addressList: Check<AddressList> = (value, name) => {
  const table = new RangeTable<true>()
  for (const entry of withDefault(listOf(range), [])(value, name)) table.set(entry, true)
  return (address) => table.matches(address).length > 0
}
