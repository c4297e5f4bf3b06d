// The demo's extras: a copycat, a second user and a crowd. All call the real servers over HTTP.
import { createHash, randomBytes } from 'node:crypto'
import express, { type Router } from 'express'
import type { Store } from 'express-spa-guard'
import { ACCOUNTS, type Config, PASSWORD } from '../config'
import { compareCrowds } from './crowd'

type Visit = (url: string, form?: Record<string, string>) => Promise<Response>

/** As much of a browser as signing in takes: it keeps cookies. */
function newVisitor(): Visit {
  const cookies: string[] = []
  return async (url, form) => {
    const response = await fetch(url, {
      method: form ? 'POST' : 'GET',
      headers: { Cookie: cookies.join('; ') },
      body: form && new URLSearchParams(form),
      redirect: 'manual',
      signal: AbortSignal.timeout(5000),
    })
    cookies.unshift(...response.headers.getSetCookie().map((cookie) => cookie.replace(/;.*/, '')))
    return response
  }
}

function authorizeUrl({ origins }: Config, clientId: string, verifier: string): string {
  const query = new URLSearchParams({
    client_id: clientId,
    response_type: 'code',
    code_challenge: createHash('sha256').update(verifier).digest('base64url'),
    code_challenge_method: 'S256',
  })
  return `${origins.auth}/authorize?${query.toString()}`
}

const answerOf = (response: Response): URLSearchParams =>
  new URL(response.headers.get('Location') ?? '', response.url).searchParams

/** Returns OAuth's error code, or nothing if the authorization began. */
async function tryClientId(config: Config, clientId: string): Promise<string | null> {
  const response = await newVisitor()(authorizeUrl(config, clientId, 'any'))
  return response.status >= 400
    ? ((await response.json()) as { error: string }).error
    : answerOf(response).get('error')
}

/** Signs in from the start, and returns the API's status. */
async function readNotesAs(config: Config, account: string): Promise<number> {
  const { origins } = config
  const visit = newVisitor()
  const verifier = randomBytes(32).toString('base64url')
  const { client_id } = (await (await visit(`${origins.host}/client-id.json`)).json()) as {
    client_id: string
  }
  await visit(`${origins.auth}/login`, { account, password: PASSWORD })

  let response = await visit(authorizeUrl(config, client_id, verifier))
  if (response.ok) {
    const [, action = '', csrf_token = ''] =
      /action="(.*?)".*?value="(.*?)"/s.exec(await response.text()) ?? []
    response = await visit(action, { csrf_token, decision: 'allow' })
  }
  const code = answerOf(response).get('code') ?? ''
  const form = { grant_type: 'authorization_code', client_id, code, code_verifier: verifier }
  const { access_token } = (await (await visit(`${origins.auth}/token`, form)).json()) as {
    access_token: string
  }
  return (await fetch(`${origins.api}/notes`, { headers: { Authorization: `Bearer ${access_token}` } }))
    .status
}

export function otherPeople(config: Config, store: Store): Router {
  const router = express.Router().use(express.json({ limit: '1kb' }))
  const textOf = (body: unknown): string => String((body as { value?: unknown } | undefined)?.value)

  router.post('/copycat', async (req, res) => {
    res.json({ error: await tryClientId(config, textOf(req.body)) })
  })
  router.post('/neighbour', async (req, res) => {
    const account = ACCOUNTS.find((each) => each !== textOf(req.body)) ?? ''
    res.json({ account, status: await readNotesAs(config, account) })
  })

  // One crowd at a time, however many ask.
  let crowd: Promise<object> | undefined
  router.post('/crowd', async (_req, res) => {
    res.json(await (crowd ??= compareCrowds(config, store).finally(() => (crowd = undefined))))
  })
  return router
}
