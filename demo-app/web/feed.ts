import { client } from './client'
import { api, create, element, sleep } from './page'

const LOGIN_ENDED = 1008
const MAX_ENTRIES = 4
const MAX_PAUSE_MS = 30_000

let latestRun = 0

/** Resolves to the close code. The page never closes the socket, so that the server can be seen to. */
async function listen(onOpen: () => void, onMessage: (text: string) => void): Promise<number> {
  const socket = new WebSocket(await client.ticketUrl(`${api.replace('http', 'ws')}/feed`))
  socket.addEventListener('open', onOpen)
  socket.addEventListener('message', ({ data }) => onMessage(String(data)))
  return new Promise((resolve) => socket.addEventListener('close', ({ code }) => resolve(code)))
}

function addEntry(text: string): void {
  const entries = element('feed-entries')
  const entry = create('li', ` ${text}`)
  entry.prepend(create('small', new Date().toLocaleTimeString()))
  entries.append(entry)
  if (entries.children.length > MAX_ENTRIES) entries.firstElementChild?.remove()
}

/** Keeps the feed open while someone is signed in. A ticket works once, so each connection gets its own. */
export async function followFeed(onNews: () => void): Promise<void> {
  const run = ++latestRun
  const isWanted = (): boolean => run === latestRun && client.isSignedIn
  const showState = (text: string): void => {
    if (run === latestRun) element('feed-state').textContent = text
  }
  let pauseMs = 500
  const onOpen = (): void => {
    pauseMs = 500
    showState('open')
  }
  const onMessage = (text: string): void => {
    if (!isWanted()) return
    addEntry(text)
    onNews()
  }

  element('feed').hidden = false
  element('feed-entries').replaceChildren()
  while (isWanted()) {
    showState('connecting…')
    const code = await listen(onOpen, onMessage).catch(() => undefined)
    showState(code === LOGIN_ENDED ? 'closed by the server' : 'closed')
    await sleep(pauseMs)
    pauseMs = Math.min(pauseMs * 2, MAX_PAUSE_MS)
  }
}
