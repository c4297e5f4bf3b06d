import { endpointUrl, MAX_TICKETS_PER_REQUEST, TICKET_PARAMETER, TICKET_PATH } from '../../protocol'
import { check, unavailable } from '../errors'
import type { Settings } from '../options'
import type { Session } from '../session/session'
import { jsonOf } from '../support/requests'
import { guardedFetch } from './guarded-fetch'

const MAX_URL_LENGTH = 2048

/** One bad URL would fail its whole batch, so each is checked first. */
export function checkTicketUrl(settings: Settings, input: string | URL): URL {
  const url = new URL(input, document.baseURI)
  const { href } = url
  check(
    /^(http|ws)s?:\/\/[^/@]+\//.test(href) &&
      settings.isApi(href.replace(/^ws/, 'http')) &&
      href.length <= MAX_URL_LENGTH &&
      !url.searchParams.has(TICKET_PARAMETER),
    `ticketUrl: the URL must be in apiOrigins, with no credentials and at most ${MAX_URL_LENGTH} characters`,
  )
  return url
}

/** Returns the function that adds a ticket to a URL. The URLs of one tick share a request. */
export function ticketDesk({ issuer }: Settings): (session: Session, url: URL) => Promise<string> {
  const endpoint = endpointUrl(issuer, TICKET_PATH)
  let batch: { urls: string[]; tickets: Promise<string[]> } | undefined

  async function requestTickets(session: Session, urls: string[]): Promise<string[]> {
    // Lets the rest of this tick's URLs join.
    await Promise.resolve()
    if (batch?.urls === urls) batch = undefined
    const body = new URLSearchParams(urls.map((url) => ['url', url]))
    const request = new Request(endpoint, { method: 'POST', body })
    const response = await guardedFetch(session, { request }, false)
    const { tickets, error } = await jsonOf<{ tickets: string[]; error: string }>(response)
    if (!tickets) throw unavailable(endpoint, error)
    return tickets
  }

  return async (session, url) => {
    if (!batch || batch.urls.length === MAX_TICKETS_PER_REQUEST) {
      const urls: string[] = []
      batch = { urls, tickets: requestTickets(session, urls) }
    }
    const target = url.href.replace(/#.*/, '')
    const index = batch.urls.push(target) - 1
    const ticket = (await batch.tickets)[index] ?? ''
    const start = url.search ? `${target}&` : target.replace(/\??$/, '?')
    return `${start}${TICKET_PARAMETER}=${ticket}${url.hash}`
  }
}
