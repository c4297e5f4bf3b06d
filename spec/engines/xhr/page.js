// Runs in the page: makes the planned calls with XMLHttpRequest, and notes all that a caller could observe.

const EVENTS = ['readystatechange', 'loadstart', 'progress', 'abort', 'error', 'timeout', 'load', 'loadend']
/** What the guard adds, and what differs from one answer to the next. */
const IGNORED_HEADERS = /^(rolling-|ratelimit|cache-control|date|vary|access-control)/

const BODIES = {
  text: () => 'naïve 🙂',
  blob: () => new Blob(['a blob']),
  'typed-blob': () => new File(['a file'], 'a.csv', { type: 'text/csv' }),
  buffer: () => Uint8Array.of(1, 2, 3).buffer,
  view: () => new Uint16Array(Uint16Array.of(1, 2, 3, 4).buffer, 2, 2),
  fields: () => new URLSearchParams({ a: 'naïve &' }),
  document: () => new DOMParser().parseFromString('<a>naïve</a>', 'text/xml'),
  number: () => 42,
  large: () => 'x'.repeat(300_000),
  form() {
    const form = new FormData()
    form.append('note', 'naïve')
    form.append('file', new File(['a file'], 'a.txt'))
    return form
  },
}

/** Changes a body that has been sent, as a caller who reuses it would. */
function spoil(body) {
  if (body instanceof ArrayBuffer) new Uint8Array(body).fill(9)
  else if (body instanceof Document) body.documentElement.textContent = 'spoiled'
  else if (body?.append) body.append('spoiled', 'yes')
  else body?.fill?.(9)
}

function attempt(work) {
  try {
    return work()
  } catch (error) {
    return `threw ${error.name}`
  }
}

const checksum = (codes) => `${codes.length}:${codes.reduce((sum, code) => (sum * 31 + code) % 1e9, 0)}`

async function describe(value) {
  if (value instanceof Blob) return `blob ${value.type} ${await describe(await value.arrayBuffer())}`
  if (value instanceof ArrayBuffer) return `bytes ${checksum(new Uint8Array(value))}`
  if (value instanceof Document)
    return `document ${new XMLSerializer().serializeToString(value).slice(0, 60)}`
  if (typeof value !== 'string' || value.length < 60) return value
  return `text ${checksum([...value].map((letter) => letter.codePointAt(0)))}`
}

async function resultOf(xhr, base) {
  const headers = xhr.getAllResponseHeaders().split('\r\n')
  return {
    state: [xhr.readyState, xhr.status, xhr.statusText, xhr.responseURL.replace(base, '')],
    headers: [xhr.getResponseHeader('x-TWICE'), ...headers.filter((line) => !IGNORED_HEADERS.test(line))],
    response: await describe(xhr.response),
    isSameResponse: xhr.response === xhr.response,
    text: await describe(attempt(() => xhr.responseText)),
    xml: await describe(attempt(() => xhr.responseXML)),
  }
}

function actionsFor(xhr, plan, log, finish) {
  return {
    abort() {
      xhr.abort()
      log.push(`aborted, in state ${xhr.readyState}`)
    },
    reopen() {
      xhr.open('GET', '/elsewhere')
      log.push(`reopened, in state ${xhr.readyState}`)
      finish()
    },
    'time out': () => (xhr.timeout = 30),
    cut: () => fetch(`/cut?id=${plan.id}`),
    'choose late'() {
      xhr.responseType = 'text'
      xhr.overrideMimeType('text/plain; charset=koi8-r')
    },
    misuse() {
      const misuses = [
        () => xhr.send(),
        () => xhr.setRequestHeader('X-Late', '1'),
        () => void (xhr.withCredentials = true),
        () => void (xhr.responseType = 'text'),
      ]
      log.push(`misuse: ${misuses.map(attempt).join()}`)
    },
  }
}

async function makeCall(xhr, plan, base) {
  const log = []
  const listening = new AbortController()
  let finish
  const finished = new Promise((resolve) => (finish = resolve))
  let { when } = plan
  function reach(moment) {
    if (moment !== when) return
    when = undefined
    actionsFor(xhr, plan, log, finish)[plan.action]()
  }

  for (const [name, target] of Object.entries({ xhr, upload: xhr.upload })) {
    const note = ({ type, loaded, total, lengthComputable }) => {
      const amount = loaded === undefined ? '' : ` ${loaded}/${lengthComputable ? total : '?'}`
      log.push(`${name}.${type} state ${xhr.readyState} status ${xhr.status}${amount}`)
      // Later, as an app would: browsers differ in what they do if interrupted in the midst of a series of events.
      const later = (moment) => moment === when && setTimeout(reach, 0, moment)
      if (name === 'upload') return type === 'progress' && loaded === total && later('uploaded')
      if (type === 'readystatechange' && xhr.readyState === 2) reach('headers')
      if (type === 'progress') later('progress')
      if (type === 'load') reach('load')
      if (type === 'loadend') finish()
    }
    for (const type of EVENTS) target.addEventListener(type, note, { signal: listening.signal })
  }

  const body = BODIES[plan.body]?.()
  xhr.open(plan.method, `${base}/answer/${plan.answer}?id=${plan.id}#part`)
  for (const header of plan.headers) xhr.setRequestHeader(...header)
  if (plan.mimeType) xhr.overrideMimeType(plan.mimeType)
  Object.assign(xhr, { timeout: 0, responseType: plan.responseType, withCredentials: plan.withCredentials })
  reach('opened')
  xhr.send(body)
  spoil(body)
  reach('sent')
  if (body === undefined || plan.method === 'GET') setTimeout(reach, 0, 'uploaded')

  await finished
  // Time for any event that should not come.
  await new Promise((resolve) => setTimeout(resolve))
  listening.abort()
  return { log, ...(await resultOf(xhr, base)) }
}

export async function makeCalls(plans, path, results) {
  let xhr
  for (const plan of plans) {
    if (!xhr || !plan.reusesObject) xhr = new XMLHttpRequest()
    const origin = plan.isCrossOrigin ? window.options.issuer : location.origin
    results.push(await makeCall(xhr, plan, origin + path))
  }
}
