// Every API request makes this call, so it is packed as bytes. Reading it as JSON would cost Redis more
// than all the commands that decide it.
import { type Charge, windowName } from '../charges'
import { thresholdOf } from '../crowd'
import type { AccessTokenSpend } from '../store'
import { keyNameOf, userKey, writeCharges } from './charge-format'
import { familyKey } from './login-methods'
import { laneField } from './scripts/families'
import type { DeclareKey } from './shard'

/** Its length in 4 bytes, each number as a double, and each text with a zero after it, as Lua's `struct` reads them. */
function pack(numbers: number[], texts: string[]): Buffer {
  const text = `${texts.join('\0')}\0`
  const bytes = Buffer.allocUnsafe(4 + 8 * numbers.length + Buffer.byteLength(text))
  let at = bytes.writeUInt32BE(bytes.length - 4)
  for (const number of numbers) at = bytes.writeDoubleLE(number, at)
  bytes.write(text, at)
  return bytes
}

/** The charges that scripts/plain-spend.ts can decide: the user's own, and perhaps the app's at the same cost. */
function plainCharges({ charges, user }: AccessTokenSpend): Charge[] {
  const [own, shared, third] = charges
  const isOwnPlain = own?.name === 'user' && own.subject === user && !own.crowd
  const isSharedPlain =
    !shared ||
    (shared.name === 'client' && shared.cost === own?.cost && !shared.crowd?.entry && !shared.leased)
  return isOwnPlain && isSharedPlain && !third ? charges : []
}

/** The order is that of `UNPACK_SPEND` in scripts/plain-spend.ts. */
export function packSpend(key: DeclareKey, token: AccessTokenSpend): Buffer {
  const { generation, attempt } = token
  const [own, shared] = plainCharges(token)
  return pack(
    [
      key(familyKey(token.familyId), 'rare'),
      key(userKey(token.user), 'rare'),
      key('ends'),
      generation,
      token.position,
      token.expiresAt,
      parseInt(attempt.slice(0, 8), 16),
      parseInt(attempt.slice(8), 16),
      own?.cost ?? 0,
      own ? own.limit - own.cost : -1,
      own?.windowMs ?? 0,
      shared ? key(keyNameOf(shared)) : 0,
      // Past four fifths, the crowd rule has a say.
      shared ? Math.min(shared.limit - shared.cost, thresholdOf(shared.limit) - 1) : 0,
      shared?.windowMs ?? 0,
    ],
    [
      laneField(generation, token.lane),
      own ? windowName(own) : '',
      shared ? windowName(shared) : '',
      JSON.stringify(writeCharges(key, token.charges, token.user)),
    ],
  )
}
