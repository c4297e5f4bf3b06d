import { banList } from 'express-spa-guard'
import { times } from '../support/oauth'
import { onBothStores } from '../support/stores'

const HOUR = 3_600_000
const addressAt = (index) => `10.0.${index >> 8}.${index & 255}`

onBothStores('the table of bans', (newStore) => {
  it("P8: stops automatic bans at 45,000 and an operator's at 50,000, and forgets none", async () => {
    const store = newStore()
    const policy = { reason: 'flood', durationMs: HOUR, longestMs: HOUR, forgiveAfterMs: 0 }
    const offend = (index) => store.banOffender({ ...policy, range: addressAt(index) })
    const ban = (index) => store.ban(addressAt(index), 'manual', HOUR)
    async function fill(from, to, add) {
      for (let first = from; first < to; first += 250) await times(250, (offset) => add(first + offset))
    }

    await fill(0, 45_000, offend)
    await expect(offend(45_000)).rejects.toThrow('table of bans is full')
    await fill(45_000, 50_000, ban)
    await expect(ban(50_000)).rejects.toThrow('table of bans is full')

    const bans = banList({ store })
    expect((await bans.list()).length).toBe(50_000)
    expect(await bans.unban(addressAt(0))).toBe(true)
  })
})
