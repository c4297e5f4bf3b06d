import { Agent, type IncomingMessage, request as httpRequest, type ServerResponse } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { onCleanup } from './cleanup'
import { listen } from './loopback'

export interface Answer {
  status: number
  headers: IncomingMessage['headers']
  body: Buffer | string
}

/** One request, held until a rule says what becomes of it. */
export interface Passage {
  req: IncomingMessage
  /** Sends a copy upstream. It can be called any number of times. */
  forward: () => Promise<Answer>
  reply: (answer: Answer) => void
  /** Closes the browser's connection unanswered, politely or with a TCP reset. */
  drop: (how?: 'close' | 'reset') => void
}

export type Rule = (passage: Passage) => Promise<void> | void

export interface FaultyProxy {
  origin: string
  /** Decides every request but preflights. Without one, all pass untouched. */
  rule?: Rule
}

export const pass: Rule = async ({ forward, reply }) => reply(await forward())

export async function faultyProxy(upstream: string): Promise<FaultyProxy> {
  const agent = new Agent({ keepAlive: true })
  onCleanup(() => agent.destroy())

  async function handle(req: IncomingMessage, res: ServerResponse): Promise<void> {
    const body = await buffer(req)
    const { method, headers } = req
    const rule = (method !== 'OPTIONS' && proxy.rule) || pass
    await rule({
      req,
      forward: () =>
        new Promise((resolve, reject) => {
          const outgoing = httpRequest(upstream + (req.url ?? ''), { method, headers, agent }, (answer) => {
            const status = answer.statusCode ?? 502
            buffer(answer).then((bytes) => resolve({ status, headers: answer.headers, body: bytes }), reject)
          })
          outgoing.on('error', reject).end(body)
        }),
      reply: (answer) => void res.writeHead(answer.status, answer.headers).end(answer.body),
      drop: (how) => void (how === 'reset' ? req.socket.resetAndDestroy() : req.socket.destroy()),
    })
  }

  const proxy: FaultyProxy = {
    origin: await listen((req, res) => void handle(req, res).catch(() => res.destroy())),
  }
  return proxy
}
