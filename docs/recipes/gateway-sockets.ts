import type { Server } from 'node:http'
import type { Socket } from 'node:net'
import { type ServiceTokens, socketGuard, type SocketGuardOptions } from 'express-spa-guard'
import { createProxyMiddleware } from 'http-proxy-middleware'

export function proxySockets(
  server: Server,
  options: SocketGuardOptions,
  services: ServiceTokens,
  target: string,
): void {
  const admit = socketGuard(options)
  const proxy = createProxyMiddleware({ target }) // Not `ws: true`, which lets sockets past the guard.

  server.on('upgrade', (req, socket: Socket, head) => {
    admit(req)
      .then(({ ended }) => {
        ended.addEventListener('abort', () => socket.destroy(ended.reason as Error))
        services.forward(req)
        proxy.upgrade(req, socket, head)
      })
      .catch(() => socket.destroy())
  })
}
