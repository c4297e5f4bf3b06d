import { CHALLENGE_HEADER, type EndCause, type RefusalReason } from '../../protocol'

/** What the guard said when it refused a token. */
export interface Challenge {
  error?: string
  reason?: RefusalReason
  cause?: EndCause
  /** The method that the request arrived with. */
  method?: string
}

/** Reads a response that echoes our attempt but has no successor. */
export async function challengeOf(response: Response): Promise<Challenge> {
  const { headers, status } = response
  // Some gateways put a prefix on the standard header's name.
  const header =
    headers.get(CHALLENGE_HEADER) ?? [...headers].find(([name]) => name.endsWith('www-authenticate'))?.[1]
  const fields = [...(header ?? '').matchAll(/ (\w+)="(.*?)"/g)].map((field) => field.slice(1))
  if (header ?? status !== 401) return Object.fromEntries(fields) as Challenge

  // A renamed header is hidden from other origins, and version 0.1.0 sends no copy. Its body says less.
  const body = response.clone().json()
  const { error, reason = 'invalid' } = { ...((await body.catch(() => undefined)) as Challenge | undefined) }
  return { error, reason }
}
