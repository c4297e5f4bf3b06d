// Answers of every kind, mounted once behind the guard and once with no guard.
import { createHash } from 'node:crypto'
import { gzipSync } from 'node:zlib'
import express from 'express'

// Enough for every browser to stop sniffing, and to report progress.
const FIRST_PART = 'first part '.repeat(400)

const typed = (type, body) => (req, res) => res.setHeader('Content-Type', type).end(body)
const redirect = (status, to) => (req, res) => res.redirect(status, `${to}?id=${req.query.id}`)
const begin = (res, then) => res.type('text').write(FIRST_PART, then)

/** These end by themselves. */
export const ANSWERS = {
  json: typed('application/json', '{"naïve":[1,"🙂"]}'),
  'bad-json': typed('application/json', '{"cut'),
  latin1: typed('text/plain; charset=iso-8859-1', Buffer.from('naïve', 'latin1')),
  utf16: typed('text/plain', Buffer.from('\ufeffnaïve', 'utf16le')),
  xml: typed('application/xml', '<order id="1">naïve</order>'),
  html: typed('text/html', '<meta charset="utf-8"><p>naïve'),
  binary: typed('image/png', Buffer.from(Array.from({ length: 200_000 }, (_, index) => index % 256))),
  gzip: (req, res) => res.type('text').set('Content-Encoding', 'gzip').end(gzipSync(FIRST_PART)),
  parts: (req, res) => begin(res, () => setTimeout(() => res.end('last part'), 60)),
  empty: (req, res) => res.status(204).end(),
  headers: (req, res) => res.set({ 'X-Twice': ['a', 'b'], 'X-Empty': '' }).end('see the headers'),
  401: (req, res) => res.status(401).json({ error: 'the handler refuses' }),
  404: (req, res) => res.writeHead(404, 'Gone Fishing').end('nothing here'),
  999: (req, res) => res.writeHead(999, 'Odd').end('an odd status'),
  303: redirect(303, 'json'),
  307: redirect(307, 'xml'),
}

/** These do not. */
const UNFINISHED = {
  silent() {},
  stalled: (req, res) => begin(res),
  // Cut once the page says that it has the first part.
  cut: (req, res) => begin(res, () => req.app.once(`cut ${req.query.id}`, () => res.destroy())),
}

/** `seen` gets what each call's last handler was sent, by the call's id. */
export function answerRoutes(seen) {
  const router = express.Router()
  router.all('/answer/:name', express.raw({ type: () => true, limit: '10mb' }), (req, res) => {
    const { method, headers } = req
    const [type] = (headers['content-type'] ?? '').split('; boundary=')
    const body = (req.body ?? '').toString('latin1').replace(/^--.*/gm, 'a boundary')
    seen[req.query.id] = {
      method,
      type,
      body: createHash('sha1').update(body).digest('hex'),
      hasCookie: /flavour=/.test(headers.cookie ?? ''),
      headers: [headers.accept, headers['x-mine'], headers['accept-charset']],
    }
    ;(ANSWERS[req.params.name] ?? UNFINISHED[req.params.name])(req, res)
  })
  return router
}
