import type { Request, RequestHandler, Response } from 'express'
import { authOf } from 'express-spa-guard'
import { createProxyMiddleware, fixRequestBody } from 'http-proxy-middleware'

export const proxyTo = (target: string): RequestHandler =>
  createProxyMiddleware<Request, Response>({
    target,
    pathRewrite: (_path, req) => req.originalUrl, // The whole path, so that the service's redirects work.
    on: {
      proxyReq(outgoing, req) {
        fixRequestBody(outgoing, req) // In case express.json() has read the body.
        outgoing.on('close', () => req.resume()) // A browser reads no answer until its upload is taken.
      },
      proxyRes(answer, req, res) {
        delete answer.headers['set-cookie'] // It could replace the session's cookie.
        delete answer.headers.connection // It would close the browser's connection.
        answer.on('error', () => res.destroy()) // The service died while it was answering.
        if (!answer.headers['content-type']?.startsWith('text/event-stream')) return
        res.once('pipe', () => res.flushHeaders()) // A stream opens at once, and ends with its login.
        authOf(req)?.ended.addEventListener('abort', () => res.destroy())
      },
    },
  })
