import { Agent, type IncomingMessage, request as httpRequest, type ServerResponse } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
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
  /** Decides every request but preflights. Without one, all stream through untouched. */
  rule?: Rule
}

export const pass: Rule = async ({ forward, reply }) => reply(await forward())

export async function faultyProxy(upstream: string): Promise<FaultyProxy> {
  const agent = new Agent({ keepAlive: true })
  onCleanup(() => agent.destroy())

  async function handle(req: IncomingMessage, res: ServerResponse): Promise<void> {
    const body = await buffer(req)
    const { method, headers } = req
    const send = (): Promise<IncomingMessage> =>
      new Promise((resolve, reject) => {
        httpRequest(upstream + (req.url ?? ''), { method, headers, agent }, resolve)
          .on('error', reject)
          .end(body)
      })

    if (method === 'OPTIONS' || !proxy.rule) {
      const answer = await send()
      return pipeline(answer, res.writeHead(answer.statusCode ?? 502, answer.headers))
    }
    await proxy.rule({
      req,
      async forward() {
        const answer = await send()
        return { status: answer.statusCode ?? 502, headers: answer.headers, body: await buffer(answer) }
      },
      reply: (answer) => void res.writeHead(answer.status, answer.headers).end(answer.body),
      drop: (how) => (how === 'reset' ? req.socket.resetAndDestroy() : req.socket.destroy()),
    })
  }

  const proxy: FaultyProxy = {
    origin: await listen((req, res) => void handle(req, res).catch(() => res.destroy())),
  }
  return proxy
}
