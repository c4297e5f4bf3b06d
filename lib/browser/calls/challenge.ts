import { CHALLENGE_HEADER, type EndCause, type RefusalReason } from '../../protocol'
import { jsonOf } from '../session/own-requests'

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
  const header = response.headers.get(CHALLENGE_HEADER) ?? response.headers.get('WWW-Authenticate')
  const fields = [...(header ?? '').matchAll(/ (\w+)="(.*?)"/g)].map((field) => field.slice(1))
  if (header ?? response.status !== 401) return Object.fromEntries(fields) as Challenge

  // A gateway has renamed the header, and version 0.1.0 sends no copy. Its body says less.
  const { error, reason = 'invalid' } = await jsonOf<Challenge>(response.clone())
  return { error, reason }
}
