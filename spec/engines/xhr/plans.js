import { seededRandom } from '../../../harness/random'
import { ANSWERS } from './routes'

const BODIES = 'text blob typed-blob buffer view form fields document number large'.split(' ')
const RESPONSE_TYPES = ['', 'text', 'json', 'arraybuffer', 'blob', 'document']
const HEADERS = [
  [],
  [['Content-Type', 'application/json']],
  [['content-type', 'text/plain; charset=latin1']],
  [
    ['X-Mine', 'a'],
    ['x-mine', ' b '],
    ['Accept', 'text/x-mine'],
    // A page may not set this one.
    ['Accept-Charset', 'latin1'],
  ],
]

/** Each is the answer that it needs, when to act, and how. None depends on how fast the machine is. */
const INTERRUPTIONS = [
  ['silent', 'opened', 'time out'],
  ['silent', 'sent', 'abort'],
  ['silent', 'uploaded', 'abort'],
  ['silent', 'uploaded', 'time out'],
  ['silent', 'uploaded', 'reopen'],
  ['stalled', 'headers', 'abort'],
  ['stalled', 'progress', 'abort'],
  ['stalled', 'progress', 'time out'],
  ['stalled', 'progress', 'reopen'],
  ['cut', 'progress', 'cut'],
  ['json', 'sent', 'misuse'],
  ['latin1', 'headers', 'choose late'],
  ['json', 'load', 'misuse'],
  ['json', 'load', 'abort'],
]

/** Calls for a page to make. Every answer and every interruption comes up before any comes up again. */
export function planCalls(seed, count) {
  const random = seededRandom(seed)
  const pick = (choices) => choices[Math.floor(random() * choices.length)]
  const kinds = [...Object.keys(ANSWERS).map((answer) => [answer]), ...INTERRUPTIONS]

  return Array.from({ length: count }, (_, id) => {
    const [answer, when, action] = kinds[id % kinds.length]
    const method = pick(['GET', 'GET', 'post', 'POST', 'PUT', 'PATCH', 'DELETE', ...(when ? [] : ['HEAD'])])
    return {
      id,
      answer,
      when,
      action,
      method,
      // An upload would race a timeout that is set beforehand.
      body: random() < 0.85 && when !== 'opened' ? pick(BODIES) : undefined,
      headers: pick(HEADERS),
      responseType: pick(RESPONSE_TYPES),
      mimeType: random() < 0.15 ? pick(['text/xml', 'text/plain; charset=x-user-defined']) : undefined,
      withCredentials: random() < 0.5,
      isCrossOrigin: random() < 0.5,
      reusesObject: random() < 0.3,
      // The guard refuses its first try, which the caller must not notice.
      meetsExpiry: random() < 0.25 && answer !== 'silent' && when !== 'sent',
    }
  })
}
