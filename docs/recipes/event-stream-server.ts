import { addAbortSignal } from 'node:stream'
import type { RequestHandler } from 'express'
import { authOf } from 'express-spa-guard'

type Send = (id: number, data: unknown) => void

/** Sends the user's events that came after an id, then each new one. Returns the function that stops. */
type Subscribe = (userId: string, afterId: number, send: Send) => () => void

/** Goes behind `apiGuard({ tickets: true })`. */
export function eventStream(subscribe: Subscribe): RequestHandler {
  return (req, res) => {
    const auth = authOf(req)
    if (!auth) return void res.sendStatus(401)
    if (res.closed) return
    // Without these two, compression and nginx hold the events back.
    res.set({ 'Cache-Control': 'no-transform', 'X-Accel-Buffering': 'no' })
    res.set('Content-Type', 'text/event-stream').flushHeaders()
    const stop = subscribe(auth.userId, Number(req.query.after) || 0, (id, data) => {
      res.write(`id: ${id}\ndata: ${JSON.stringify(data)}\n\n`)
    })
    res.once('close', stop)
    // Cuts the response off when the login ends.
    addAbortSignal(auth.ended, res)
  }
}
