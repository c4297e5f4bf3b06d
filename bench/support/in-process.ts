// Servers with no sockets, on a clock that we move. An hour of traffic then takes seconds, and gives the
// same figures on any machine.
import { IncomingMessage, ServerResponse } from 'node:http'
import { Socket } from 'node:net'
import type { Express } from 'express'

export interface Clock {
  advance(ms: number): void
}

// A whole minute, so that every run meets the edges of buckets at the same points.
const START = Date.UTC(2040, 0, 1)

/** While `run` lasts, `Date.now()` moves only when it is told to. */
export async function onSimulatedClock<T>(run: (clock: Clock) => Promise<T>): Promise<T> {
  const realNow = Date.now
  let now = START
  Date.now = () => now
  try {
    return await run({ advance: (ms) => void (now += ms) })
  } finally {
    Date.now = realNow
  }
}

/** A socket that is connected to nothing, and keeps what is written to it. */
class Recorder extends Socket {
  text = ''

  override write(chunk: string | Uint8Array, ...rest: unknown[]): boolean {
    this.text += String(chunk)
    const done = rest.at(-1)
    if (typeof done === 'function') process.nextTick(done)
    return true
  }
}

Object.defineProperty(Recorder.prototype, 'remoteAddress', { value: '127.0.0.1' })

export type Get = (url: string, headers: Record<string, string>) => Promise<{ status: number; text: string }>

/** Makes the function that sends a GET through `app`. Its `text` is the response as it would go on the wire. */
export function connect(app: Express): Get {
  // Express would otherwise change the prototype of each request and response, which is most of its cost.
  class Request extends IncomingMessage {}
  class Response extends ServerResponse {}
  app.request = Object.setPrototypeOf(Request.prototype, app.request) as Express['request']
  app.response = Object.setPrototypeOf(Response.prototype, app.response) as Express['response']

  return (url, headers) => {
    const socket = new Recorder()
    const req = Object.assign(new Request(socket), { method: 'GET', url, complete: true })
    req.headers = { host: 'localhost', ...headers }
    const res = new Response(req)
    res.assignSocket(socket)
    return new Promise((resolve) => {
      res.on('finish', () => resolve({ status: res.statusCode, text: socket.text }))
      app(req, res)
    })
  }
}
