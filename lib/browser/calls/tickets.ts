import { endpointUrl, MAX_TICKETS_PER_REQUEST, TICKET_PARAMETER, TICKET_PATH } from '../../protocol'
import { checkerFor, unavailable } from '../errors'
import type { Settings } from '../options'
import type { Session } from '../session/session'
import { guardedFetch } from './guarded-fetch'

const MAX_URL_LENGTH = 2048
const OLD_TICKET = new RegExp(`[?&]${TICKET_PARAMETER}=[^&]*$`)

const check = checkerFor('ticketUrl')

const withoutFragment = ({ href }: URL): string => href.replace(/#.*/, '')

/** One bad URL would fail its whole batch, so each is checked first. */
export function checkTicketUrl({ apiOrigins }: Settings, input: string | URL): URL {
  const url = new URL(input, document.baseURI)
  // As when an EventSource is opened again from its own `url`.
  if (OLD_TICKET.test(url.search)) url.search = url.search.replace(OLD_TICKET, '')
  const origin = `${url.protocol.replace(/^ws/, 'http')}//${url.host}`
  check(apiOrigins.includes(origin), origin, 'must be in apiOrigins')
  check(
    !url.username && !url.password && !url.searchParams.has(TICKET_PARAMETER),
    'the URL',
    'must hold no credentials',
  )
  check(
    withoutFragment(url).length <= MAX_URL_LENGTH,
    'the URL',
    `must be at most ${MAX_URL_LENGTH} characters`,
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
    const answer = (await response.json().catch(() => undefined)) as
      { tickets?: string[]; error?: string } | undefined
    if (answer?.tickets?.length !== urls.length) throw unavailable(endpoint, answer?.error)
    return answer.tickets
  }

  return async (session, url) => {
    if (!batch || batch.urls.length === MAX_TICKETS_PER_REQUEST) {
      const urls: string[] = []
      batch = { urls, tickets: requestTickets(session, urls) }
    }
    const target = withoutFragment(url)
    const index = batch.urls.push(target) - 1
    const ticket = (await batch.tickets)[index] ?? ''
    const start = url.search ? `${target}&` : target.replace(/\??$/, '?')
    return `${start}${TICKET_PARAMETER}=${ticket}${url.hash}`
  }
}
