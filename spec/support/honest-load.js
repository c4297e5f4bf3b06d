import { randomUUID } from 'node:crypto'
import { onCleanup } from '../../harness/cleanup'
import { sleep, until } from '../../harness/loopback'
import { answerOf, REDIRECT_URI } from './oauth'

const USERS = 6
const MAX_STEPS = 20_000
// Ten times the store's deadline. It tells a hang from an answer, and measures no speed.
const HUNG_AFTER_MS = 10_000

/** Users who follow the protocol, spread over `servers`, until they are stopped. */
export function honestLoad(servers) {
  const counts = { served: 0, unavailable: 0, hung: 0, logins: 0, signedOut: 0 }
  const spent = { ids: [], tokens: [] }
  const unexpected = []
  let isStopped = false
  let turn = 0
  const anyServer = () => servers[turn++ % servers.length]

  async function send(call) {
    const response = await call
      .timeout(HUNG_AFTER_MS)
      .catch((error) => void (counts.hung += error.timeout ? 1 : 0))
    if (response?.status === 503) counts.unavailable++
    else if (response?.status >= 500) unexpected.push(response.text)
    if (response && response.status < 500) return response
    await sleep(20)
  }

  async function authorize(user) {
    const server = anyServer()
    const id = await server.newId().catch(() => undefined)
    const response = id && (await send(server.authorize(id, { user })))
    const code = response && answerOf(response).code
    if (!code) return {}
    spent.ids.push(id)
    const grant = {
      grant_type: 'authorization_code',
      code,
      code_verifier: server.verifier,
      redirect_uri: REDIRECT_URI,
    }
    return { id, grant, attempt: randomUUID() }
  }

  async function redeem(login) {
    const form = { ...login.grant, client_id: login.id }
    const response = await send(anyServer().post('/token', form, { 'Rolling-Attempt': login.attempt }))
    if (!response) return login
    if (!response.ok) return (counts.signedOut++, {})
    if (login.grant.code) counts.logins++
    const { access_token, refresh_token } = response.body
    return {
      id: login.id,
      token: access_token,
      grant: { grant_type: 'refresh_token', refresh_token },
      attempt: randomUUID(),
    }
  }

  async function call(login) {
    const response = await send(anyServer().call(login.token, { attempt: randomUUID() }))
    if (response?.ok) {
      counts.served++
      spent.tokens.push(login.token)
    }
    return { ...login, token: response?.headers['rolling-token'] }
  }

  async function act(user) {
    let login = {}
    for (let step = 1; step < MAX_STEPS && !isStopped; step++) {
      if (!login.id || step % 70 === 0) login = await authorize(user)
      else login = login.token && step % 15 !== 0 ? await call(login) : await redeem(login)
    }
  }

  const users = Promise.all(Array.from({ length: USERS }, (_, index) => act(`user-${index}`)))
  const stop = () => ((isStopped = true), users)
  onCleanup(stop)

  /** Resolves when a count has risen by so much. */
  const sees = (name, more) => {
    const goal = counts[name] + more
    return until(() => counts[name] >= goal, 40_000)
  }
  return { counts, spent, unexpected, sees, stop }
}
