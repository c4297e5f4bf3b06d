// One attached picture for each user. The page uploads it with a token, and shows it with a ticket.
import { randomUUID } from 'node:crypto'
import express, { type Router } from 'express'
import { requiredScopes } from 'express-spa-guard'
import { MAX_PICTURE_MB } from '../config'
import type { Pictures } from '../storage'
import type { Announce } from './feed'

// No SVG, which can hold script.
const FORMATS = ['png', 'jpeg', 'gif', 'webp']

export function pictureRoutes(pictures: Pictures, announce: Announce): Router {
  const router = express.Router()
  const readBody = express.raw({ type: () => true, limit: `${MAX_PICTURE_MB}mb` })

  router.put('/', requiredScopes('notes:write'), readBody, async (req, res) => {
    const type = req.is(FORMATS)
    const bytes = req.body as Buffer | undefined
    if (!type || !bytes?.length)
      return void res.status(415).json({ problem: 'Choose a PNG, JPEG, GIF or WebP picture.' })
    await pictures.set(req.auth.userId, { id: randomUUID(), type, base64: bytes.toString('base64') })
    announce(req.auth.userId, 'A picture was attached.')
    res.sendStatus(204)
  })

  router.get('/', requiredScopes('notes:read'), async (req, res) => {
    const picture = await pictures.get(req.auth.userId)
    if (!picture) return void res.sendStatus(404)
    if ('download' in req.query) res.attachment(`picture.${picture.type}`)
    res
      .type(picture.type)
      .set('X-Content-Type-Options', 'nosniff')
      .send(Buffer.from(picture.base64, 'base64'))
  })
  return router
}
