// Each acts on the real servers, and builds its sentence from what they answered.
import { client, LANES, readNotes, usesDpop } from './client'
import { api, parent, sleep } from './page'
import { tapped, untappedFetch } from './wiretap'

type Experiment = (progress: (text: string) => void) => Promise<string>

type CrowdReport = Record<'accounts' | 'newcomers' | 'limit', number> &
  Record<'withRule' | 'withoutRule', { taken: number; admitted: number }>

const MAX_CALLS = 300

async function askHost<T>(who: string, value = ''): Promise<T> {
  const headers = { 'Content-Type': 'application/json' }
  const response = await fetch(`/demo/${who}`, { method: 'POST', headers, body: JSON.stringify({ value }) })
  if (!response.ok) throw new Error(`The host answered ${response.status}.`)
  return (await response.json()) as T
}

async function callAsThief(token: string): Promise<string> {
  const response = await untappedFetch(`${api}/notes`, { headers: { Authorization: `Bearer ${token}` } })
  const { reason } = (await response.json()) as { reason?: string }
  return reason ? `${response.status} (${reason})` : String(response.status)
}

/** One call on each lane, so that the owner comes to the stolen one. */
async function ownerCarriesOn(): Promise<boolean> {
  for (let call = 0; call < LANES && client.isSignedIn; call++) await readNotes().catch(() => undefined)
  return client.isSignedIn
}

/** Calls until the status is `goal`, and counts the answers before it by status. */
async function repeatUntil(
  goal: number,
  call: () => Promise<Response>,
): Promise<{ counts: Record<number, number>; waitSeconds: number }> {
  const counts: Record<number, number> = {}
  for (let calls = 0; calls < MAX_CALLS; calls++) {
    const response = await call()
    await response.arrayBuffer()
    if (response.status === goal) return { counts, waitSeconds: Number(response.headers.get('Retry-After')) }
    counts[response.status] = (counts[response.status] ?? 0) + 1
  }
  throw new Error(`${MAX_CALLS} calls were too slow to reach the limit.`)
}

const SURVIVED = usesDpop
  ? 'and your login lives on: a bound token is useless without the key that never leaves this page.'
  : 'and then a refresh of yours happened to put them out, with no alarm.'

export const EXPERIMENTS: Record<string, Experiment> = {
  async reuse() {
    const answerTo = async (id: string): Promise<string> =>
      (await askHost<{ error: string | null }>('copycat', id)).error ?? 'a login page'
    return `A copycat got ${await answerTo(tapped.loginId)} for your id and ${await answerTo(parent)} for its parent, because an id starts one login and the parent starts none.`
  },

  async burst() {
    const responses = await Promise.all(Array.from({ length: 50 }, readNotes))
    const served = responses.filter(({ ok }) => ok).length
    const rest = served < responses.length ? ', and the rest were over your quota' : ''
    return `${served} of ${responses.length} calls succeeded with no token used twice, because they took turns on ${LANES} lanes${rest}.`
  },

  async replay() {
    await readNotes()
    const answer = await callAsThief(tapped.spentToken)
    if (await ownerCarriesOn()) return `The thief got ${answer}, ${SURVIVED}`
    return `The thief got ${answer} and every token of your login died, because a token seen twice proves that someone has a copy.`
  },

  async 'first-use'() {
    await readNotes()
    const answer = await callAsThief(tapped.liveToken)
    if (await ownerCarriesOn()) return `The thief got ${answer}, ${SURVIVED}`
    return `The thief got ${answer} by being first, until your own use of that token gave the theft away and ended the login; try it with DPoP.`
  },

  async exhaust() {
    const { counts, waitSeconds } = await repeatUntil(429, readNotes)
    const other = await askHost<{ account: string; status: number }>('neighbour', client.user?.id ?? '')
    return `After ${counts[200] ?? 0} more calls you got 429 for ${waitSeconds} s while ${other.account} got ${other.status}, because each user has a quota of their own.`
  },

  async crowd() {
    const { accounts, newcomers, limit, withRule, withoutRule } = await askHost<CrowdReport>('crowd')
    return `${accounts} accounts took ${withRule.taken} of a quota of ${limit} and ${withRule.admitted} of ${newcomers} newcomers got in, because the last part is kept for those who have taken little. With that rule off, they took ${withoutRule.taken} and ${withoutRule.admitted} got in.`
  },

  async flood(progress) {
    const requestId = (): Promise<Response> => fetch('/client-id.json')
    const { counts, waitSeconds } = await repeatUntil(403, requestId)
    const story = `You got ${counts[200] ?? 0} ids, then ${counts[429] ?? 0} refusals, then a ${waitSeconds} s ban for ignoring them`
    for (let left = waitSeconds; left > 0; left--) {
      progress(`${story}: ${left} s to go.`)
      await sleep(1000)
    }
    return `${story}; now that it is over, the host answers ${(await requestId()).status}.`
  },

  async implicit() {
    await client.login({ grant: 'implicit' })
    return 'You came back without signing in.'
  },
}

export const AFTER_IMPLICIT_LOGIN =
  'A single-use token came back in the URL fragment, and the client traded it for a full set at once, because URLs leak.'
