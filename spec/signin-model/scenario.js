// For tests that choose the order of events themselves. The referee watches these too.
import { World } from './world'

export const MINUTE = 60_000

export let world, a, b, c

/** Tab `a` is then signed in. */
export async function start(options) {
  world = await World.start({
    seed: 'scenario',
    ...options,
    client: { staySignedIn: true, ...options?.client },
  })
  ;[a, b, c] = world.tabs
  await world.signIn(a)
}
export const startPlain = () => start({ client: { staySignedIn: false } })

afterEach(() => expect(world.referee.faults).toEqual([]))

export const settled = async (calling) => (await world.flow(), calling)
export const isSignedIn = (tab) => Boolean(tab.page?.client.isSignedIn)
export const signsInAtLoad = async (tab) => (await world.load(tab), isSignedIn(tab))

/** Lets time pass in small steps, for a page that sets one timer after another. */
export async function wait(ms) {
  for (let left = ms; left > 0; left -= 100) await world.flow(100)
}

/** Moves the oldest request or answer on, `count` times. */
export async function advance(count) {
  for (await world.browser.settle(); count > 0; count--) {
    await world.network.advance(world.network.inFlight[0])
    await world.browser.settle()
  }
}

/** Moves all on until the oldest request is for a URL under this path. Gives it, before it has been sent. */
export async function reach(path) {
  await world.browser.settle()
  while (!world.network.inFlight[0].url.startsWith(world.origin + path)) await advance(1)
  return world.network.inFlight[0]
}

/** Holds back all that is in flight. Returns the function that lets it go on. */
export function holdBack() {
  const held = world.network.inFlight.splice(0)
  return () => (world.network.inFlight.push(...held), world.flow())
}
