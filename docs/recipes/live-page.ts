import type { Client } from 'express-spa-guard/browser'

type Channel = WebSocket | EventSource
type Stop = () => void

/** Opens a channel, and opens another whenever it is lost, for as long as the user is signed in. */
function keepOpen(client: Client, open: () => Promise<Channel>): Stop {
  let channel: Channel | undefined
  let isStopped = false
  let failures = 0

  function retry(): void {
    // Left open, an EventSource would try again with its spent ticket.
    channel?.close()
    const pauseMs = Math.min(30_000, 1000 * 2 ** failures++)
    setTimeout(connect, pauseMs * (0.5 + Math.random() / 2))
  }

  function connect(): void {
    if (isStopped || !client.isSignedIn) return
    open().then((opened) => {
      channel = opened
      if (isStopped) return opened.close()
      opened.addEventListener('open', () => (failures = 0))
      opened.addEventListener(opened instanceof WebSocket ? 'close' : 'error', retry, { once: true })
    }, retry)
  }

  connect()
  return () => {
    isStopped = true
    channel?.close()
  }
}

export function followSocket(client: Client, url: string, onData: (data: unknown) => void): Stop {
  return keepOpen(client, async () => {
    const socket = new WebSocket(await client.ticketUrl(url))
    socket.onmessage = ({ data }) => onData(data)
    return socket
  })
}

export function followEvents(client: Client, url: string, onData: (data: unknown) => void): Stop {
  const next = new URL(url, location.href)
  return keepOpen(client, async () => {
    const source = new EventSource(await client.ticketUrl(next.href))
    source.onmessage = ({ data, lastEventId }: MessageEvent<string>) => {
      // A new EventSource sends no Last-Event-ID, so the URL says where to resume.
      next.searchParams.set('after', lastEventId)
      onData(JSON.parse(data))
    }
    return source
  })
}
