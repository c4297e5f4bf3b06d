import { socketGuard, type SocketGuardOptions } from 'express-spa-guard'
import type { Socket } from 'socket.io'

/** Give it to `io.use()` ahead of other middleware. The caller is then in `socket.data.auth`. */
export function socketIoGuard(options: SocketGuardOptions) {
  const admit = socketGuard(options)

  return (socket: Socket, next: (error?: Error) => void): void => {
    const session = new AbortController()
    const onClose = (): void => {
      socket.conn.off('close', onClose)
      session.abort()
    }
    socket.conn.once('close', onClose)
    socket.once('disconnect', onClose)

    admit(socket.request, { ticketUrl: socket.handshake.auth.ticketUrl, closed: session.signal }).then(
      ({ auth, ended }) => {
        Object.assign(socket.data, { auth })
        ended.addEventListener('abort', () => socket.disconnect(true).conn.close())
        next()
      },
      () => {
        onClose()
        next(new Error('Refused'))
      },
    )
  }
}
