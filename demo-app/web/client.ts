import { createClient } from 'express-spa-guard/browser'
import { api, issuer } from './page'

export const usesDpop = sessionStorage.getItem('dpop') === 'on'

/** Left to itself, the client adds lanes when calls wait. A fixed number is easier to watch. */
export const LANES = 8

export const client = createClient({
  issuer,
  redirectUri: `${location.origin}/callback`,
  apiOrigins: [api],
  dpop: usesDpop,
  lanes: LANES,
  staySignedIn: true,
})

/** Turns any answer but success into an error that a person can read. */
export async function checked(call: Promise<Response>): Promise<Response> {
  const response = await call
  if (response.ok) return response
  const wait = response.headers.get('Retry-After')
  if (wait) throw new Error(`The API asks you to wait ${wait} s.`)
  const { problem } = (await response.json().catch(() => ({}))) as { problem?: string }
  throw new Error(problem ?? `The API answered ${response.status}.`)
}

export const readNotes = (): Promise<Response> => client.fetch(`${api}/notes`)
