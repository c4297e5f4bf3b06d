import type { Request, RequestHandler, Response } from 'express'
import type { Caller } from '../bans/gate'
import { badRequest } from '../http/refusal'
import { FloodControl } from './flood-control'
import { FOREIGN_LOAD, isForeignLoad } from './foreign-loads'
import { idMinter } from './id-issuer'
import { checkHostOptions, type SpaHostOptions } from './options'
import { route, type Target } from './routing'
import { securityHeaders } from './security-headers'
import { SiteFiles } from './site-files'
import type { Template } from './template'

/**
 * Serves a built single-page app, with a fresh one-time client_id in each page, and bans floods.
 * It answers every deep link with the page, so mount it after the app's other routes.
 */
export function spaHost(options: SpaHostOptions): RequestHandler {
  const settings = checkHostOptions(options, 'spaHost')
  const files = new SiteFiles(settings.root, settings.index)
  const setSecurityHeaders = securityHeaders(settings.connectSrc, settings.helmet)
  const floods = new FloodControl(settings.clientId, settings)
  const admitPage = floods.limiter('page', settings.limit)
  const admitAsset = floods.limiter('asset', settings.assetLimit)
  const mint = idMinter(settings, floods.visits)

  function render(req: Request, res: Response, template: Template, caller: Caller): void {
    const cspNonce = setSecurityHeaders(req, res)
    res.setHeader('Content-Type', template.contentType)
    res.setHeader('Cache-Control', 'no-store')
    // Not res.send(), which would add an ETag and answer 304.
    if (req.method === 'HEAD') res.end()
    else res.end(template.render({ clientId: mint(caller), cspNonce }))
  }

  function answer(req: Request, res: Response, target: Target, caller: Caller): void {
    if (target.kind === 'malformed') throw badRequest('invalid_request', 'The path is not validly encoded.')
    if (target.kind === 'rendered') return render(req, res, target.template, caller)
    if (target.kind === 'redirect') return res.redirect(301, target.location)
    setSecurityHeaders(req, res)
    // We have checked all below root. Folders above it may start with a dot.
    res.sendFile(target.realPath, { dotfiles: 'allow', maxAge: settings.assetMaxAgeMs })
  }

  return floods.behindGate(async (req, res, next, caller) => {
    if (req.method !== 'GET' && req.method !== 'HEAD') return next()
    const target = await route(req, files, settings.index)
    if (isForeignLoad(req)) return target ? floods.refuse(req, res, FOREIGN_LOAD) : next()

    const admit = target?.kind === 'rendered' && req.method === 'GET' ? admitPage : admitAsset
    if (!(await admit(req, res, caller))) return
    if (target) answer(req, res, target, caller)
    else next()
  })
}
