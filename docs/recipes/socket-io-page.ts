import type { Client } from 'express-spa-guard/browser'
import { io, type ManagerOptions, type Socket } from 'socket.io-client'

export function connectSocketIo(
  client: Client,
  origin: string,
  options?: Partial<ManagerOptions>,
): { socket: Socket; stop: () => void } {
  const socket = io(origin, {
    ...options,
    // socket.io calls this for every connection, so each gets a ticket of its own.
    auth: (send) =>
      void client.ticketUrl(`${origin}/socket.io/`).then(
        (ticketUrl) => send({ ticketUrl }),
        () => send({}),
      ),
  })

  // socket.io reconnects by itself when the network fails, but not when the server has turned it away.
  let timer: ReturnType<typeof setTimeout> | undefined
  const tryAgain = (): void => {
    clearTimeout(timer)
    if (!socket.active && client.isSignedIn)
      timer = setTimeout(() => socket.connect(), 1000 + Math.random() * 4000)
  }
  socket.on('connect_error', tryAgain)
  socket.on('disconnect', (reason) => reason === 'io server disconnect' && tryAgain())

  const stop = (): void => {
    socket.disconnect()
    clearTimeout(timer)
  }
  return { socket, stop }
}
