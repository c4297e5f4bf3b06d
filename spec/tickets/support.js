import request from 'supertest'
import { dpopKey } from '../support/dpop'
import { startSuite } from '../support/suite'

export const withTicket = (url, ticket) => `${url}${url.includes('?') ? '&' : '?'}spa_ticket=${ticket}`

export const askForTickets = (issuer, urls, headers) =>
  request(issuer)
    .post('/token/ticket')
    .set(headers)
    .type('form')
    .send(new URLSearchParams(urls.map((url) => ['url', url])).toString())

/** Signs in. The login's `ticketUrls()` buys tickets, each time with the latest token. */
export async function signInForTickets(suite, { dpop, ...options } = {}) {
  const key = dpop && (await dpopKey())
  const headers = key ? { DPoP: await key.proof('POST', `${suite.issuer}/token`) } : {}
  const login = await suite.signIn({ ...options, headers })
  login.token = login.access_token

  login.ask = async (urls) => {
    const { token } = login
    const response = await askForTickets(suite.issuer, urls, {
      Authorization: `${login.token_type} ${token}`,
      ...(key && { DPoP: await key.proof('POST', `${suite.issuer}/token/ticket`, { token }) }),
    })
    login.token = response.headers['rolling-token'] ?? token
    return response
  }
  login.ticketUrls = async (urls) => {
    const { status, body } = await login.ask(urls)
    expect(status).toBe(200)
    return urls.map((url, index) => withTicket(url, body.tickets[index]))
  }
  login.ticketUrl = async (url) => (await login.ticketUrls([url]))[0]
  login.logOut = () => suite.post('/revoke', { token: login.refresh_token, client_id: login.id }).expect(200)
  return login
}

/** A suite whose API takes tickets, and a login at it. `/echo` answers with what its handler saw. */
export async function startWithTickets(options = {}) {
  const suite = await startSuite({
    ...options,
    api: { tickets: true, ...options.api },
    routes(app, guardOptions) {
      app.use('/echo', ({ url, originalUrl, query }, res) => res.json({ url, originalUrl, query }))
      options.routes?.(app, guardOptions)
    },
  })
  return { suite, login: await signInForTickets(suite, options.login) }
}

export function open(url, method = 'get') {
  const [, origin, target] = /^(\w+:\/\/[^/]+)(.*)$/.exec(url)
  return request(origin)[method](target)
}
