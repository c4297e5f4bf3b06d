import { setImmediate as nextTurn } from 'node:timers/promises'
import { waitForGroup } from '../../lib/api/groups'

/** The turn of the event loop in which each of so many callers goes on, when every turn takes `turnMs`. */
async function turnsOfRelease(callers, turnMs = 0) {
  let turn = 0
  jest.spyOn(performance, 'now').mockImplementation(() => turn * turnMs)
  const turns = []
  const countTurns = async () => {
    while (turns.length < callers && turn < 1000) turn = await nextTurn(turn + 1)
  }
  const counting = countTurns()
  for (let caller = 0; caller < callers; caller++) void waitForGroup().then(() => turns.push(turn))
  await counting
  return turns
}

it('lets a full group go in the first turn, and the next once the first has reached Redis', async () => {
  expect(await turnsOfRelease(32)).toEqual([...Array(12).fill(1), ...Array(20).fill(5)])
})

it('holds a lone caller for three more turns at most', async () => {
  expect(await turnsOfRelease(1)).toEqual([4])
})

it('waits for no second turn where turns are slow', async () => {
  expect(await turnsOfRelease(13, 50)).toEqual([...Array(12).fill(1), 2])
})

it('drains a long queue in few groups', async () => {
  const turns = await turnsOfRelease(10_000)
  expect(turns).toHaveLength(10_000)
  expect(new Set(turns).size).toBe(10)
})
