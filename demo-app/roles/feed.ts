// A WebSocket that tells each of a user's tabs what the others did, for as long as that tab's login lasts.
import { EventEmitter } from 'node:events'
import { type Server, STATUS_CODES } from 'node:http'
import { socketGuard, type SocketGuardOptions } from 'express-spa-guard'
import { type WebSocket, WebSocketServer } from 'ws'

export type Announce = (userId: string, text: string) => void

/** The close code for "your login has ended". The page knows it too. */
const POLICY_VIOLATION = 1008

export function liveFeed(server: Server, options: SocketGuardOptions): Announce {
  const admit = socketGuard(options)
  const sockets = new WebSocketServer({ noServer: true, maxPayload: 128 })
  // The demo has one API process. With several, this would be Redis's publish and subscribe.
  const news = new EventEmitter().setMaxListeners(0)

  function serve(socket: WebSocket, userId: string, ended: AbortSignal): void {
    const send = (text: string): void => socket.send(text)
    const stopSending = (): void => void news.off(`user ${userId}`, send)
    const close = (): void => {
      stopSending()
      socket.close(POLICY_VIOLATION)
      // A peer could ignore that, and keep the connection.
      setTimeout(() => socket.terminate(), 1000)
    }
    news.emit(`user ${userId}`, 'Another tab connected.')
    news.on(`user ${userId}`, send)
    socket.on('close', stopSending).on('error', stopSending)
    if (ended.aborted) close()
    else ended.addEventListener('abort', close)
  }

  server.on('upgrade', (req, connection, head) => {
    const refuse = (status: number): void =>
      void connection.end(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n\r\n`, () =>
        connection.destroy(),
      )
    connection.on('error', () => connection.destroy())
    if (!req.url?.startsWith('/feed?')) return refuse(404)

    admit(req).then(
      ({ auth, ended }) =>
        sockets.handleUpgrade(req, connection, head, (socket) => serve(socket, auth.userId, ended)),
      (error: unknown) => refuse((error as { status?: number }).status ?? 500),
    )
  })
  return (userId, text) => void news.emit(`user ${userId}`, text)
}
