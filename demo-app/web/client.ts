import { createClient } from 'express-spa-guard/browser'
import { api, issuer } from './page'

export const usesDpop = sessionStorage.getItem('dpop') === 'on'

export const client = createClient({
  issuer,
  redirectUri: `${location.origin}/callback`,
  apiOrigins: [api],
  dpop: usesDpop,
})

export const readNotes = (): Promise<Response> => client.fetch(`${api}/notes`)
