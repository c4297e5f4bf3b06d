// A load generator on bare sockets: on a small machine it shares the CPUs with what it measures.
import { connect } from 'node:net'
import { quantile } from './report'

/** One connection's side of the conversation. */
export interface Caller {
  /** The next request's path and headers, each header ending in CRLF. With an ASCII body, it is a POST. */
  request(): { path: string; headers?: string; body?: string }
  /** Sees each response's head. */
  hear?(head: string): void
}

export interface Load {
  origin: string
  callers: Caller[]
  status: number
  /** It stops at whichever comes first. */
  durationMs: number
  requests?: number
}

export interface Measurement {
  requests: number
  perSecond: number
  p99Ms: number
}

const SILENCE_MS = 10_000

export async function measure({
  origin,
  callers,
  status,
  durationMs,
  requests = Infinity,
}: Load): Promise<Measurement> {
  const { host, hostname, port } = new URL(origin)
  const latencies: number[] = []
  const startedAt = performance.now()
  let sent = 0

  const converse = (caller: Caller): Promise<void> =>
    new Promise((resolve, reject) => {
      const socket = connect({ host: hostname, port: Number(port), noDelay: true, timeout: SILENCE_MS })
      let received = ''
      let sentAt = 0

      function send(): void {
        sentAt = performance.now()
        if (sentAt - startedAt > durationMs || sent++ >= requests) return resolve(void socket.destroy())
        const { path, headers = '', body } = caller.request()
        const rest = body === undefined ? '\r\n' : `Content-Length: ${body.length}\r\n\r\n${body}`
        const method = body === undefined ? 'GET' : 'POST'
        socket.write(`${method} ${path} HTTP/1.1\r\nHost: ${host}\r\n${headers}${rest}`, 'latin1')
      }

      function receive(chunk: Buffer): void {
        received += chunk.toString('latin1')
        const bodyAt = received.indexOf('\r\n\r\n') + 4
        if (bodyAt < 4) return
        const head = received.slice(0, bodyAt)
        const length = /\r\ncontent-length: (\d+)/i.exec(head)?.[1]
        if (!head.startsWith(`HTTP/1.1 ${status} `) || length === undefined) {
          return void socket.destroy(
            new Error(`Expected ${status} with a length, but got ${head.slice(0, 12)}`),
          )
        }
        if (received.length < bodyAt + Number(length)) return
        latencies.push(performance.now() - sentAt)
        received = ''
        caller.hear?.(head)
        send()
      }

      socket.on('connect', send).on('data', receive).on('error', reject)
      socket.on('timeout', () => socket.destroy(new Error('The server fell silent')))
      socket.on('close', () => reject(new Error('The server closed the connection')))
    })

  await Promise.all(callers.map(converse))
  const seconds = (performance.now() - startedAt) / 1000
  return {
    requests: latencies.length,
    perSecond: latencies.length / seconds,
    p99Ms: quantile(latencies, 0.99),
  }
}
