// Who attacks: addresses or accounts, and how many.
import { hash } from 'node:crypto'
import type { Caller } from './attack-targets'

export interface Crowd {
  size: number
  member(index: number): Caller
}

/** An IPv4 address in a /24 that no other caller has. It is only ever a header's text. */
export const inOwnNetwork = (side: 'attacker' | 'honest', index: number): string =>
  `${(side === 'attacker' ? 240 : 248) + (index >> 16)}.${(index >> 8) & 255}.${index & 255}.1`

export const addresses = (size: number, traits: (index: number) => Partial<Caller> = () => ({})): Crowd => ({
  size,
  member: (index) => ({ address: inOwnNetwork('attacker', index), ...traits(index) }),
})

export const accounts = (size: number): Crowd => addresses(size, (index) => ({ user: `attacker ${index}` }))

/** A new address for every request, from anywhere in one IPv6 allocation. */
export function allocation(prefix: number): Crowd {
  const base = 0x3fff_0000_0000_0000n
  return {
    size: Infinity,
    member(index) {
      const bits = base | (hash('sha256', `${index}`, 'buffer').readBigUInt64BE() >> BigInt(prefix))
      return { address: `${bits.toString(16).replace(/.{4}/g, '$&:')}:1` }
    },
  }
}
