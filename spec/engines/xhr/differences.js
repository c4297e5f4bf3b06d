// What the comparison leaves out: what is up to timing, and where a browser departs from the standard and we do not.

/** WebKit ignores a timeout that is set after `send()`. */
export const canCompare = (engine, { action, when }) =>
  engine !== 'WebKit' || action !== 'time out' || when === 'opened'

const AMOUNTS = / (\d+)\/(\S+)$/
const seriesOf = (line) => /^(\w+\.progress|xhr\.readystatechange state 3)/.exec(line)?.[0]
const isLastOfSeries = (line, index, log) =>
  !seriesOf(line) || log.findLastIndex((each) => seriesOf(each) === seriesOf(line)) === index

function comparableEvents(log, { method, body, action, when }) {
  const hasUpload = body !== undefined && !['GET', 'HEAD'].includes(method)
  const isSizeKnownLate = when === 'sent' && ['form', 'document'].includes(body)
  const uploadEnd = log.findIndex((line) => line.startsWith('upload.loadend'))
  return (
    log
      // WebKit goes on counting when a redirect has the body sent again.
      .filter((line, index) => !line.startsWith('upload.progress') || uploadEnd < 0 || index < uploadEnd)
      // How many progress events there are is up to timing.
      .filter(isLastOfSeries)
      // Chromium reports the failure of an upload that there never was.
      .filter((line) => hasUpload || !line.startsWith('upload.'))
      // Our one departure: the `upload.loadstart` of a form comes just after `send()`, once its size is known.
      .filter((line) => !(isSizeKnownLate && line.startsWith('upload.loadstart')))
      // Chromium's last progress event comes in state 4 if it was throttled.
      .map((line) => line.replace('xhr.progress state 4', 'xhr.progress state 3'))
      // How far a call had got when it was interrupted is up to timing.
      .map((line) => (action && action !== 'misuse' ? line.replace(AMOUNTS, '') : line))
      // The length of a form's boundary varies in Firefox.
      .map((line) =>
        body === 'form' && line.startsWith('upload.')
          ? line.replace(AMOUNTS, (_, loaded, total) => ` ${loaded / total}`)
          : line,
      )
  )
}

export function comparable(engine, call) {
  const { plan, state } = call
  const hasFailed = state[1] === 0
  return {
    ...call,
    log: comparableEvents(call.log, plan),
    // A call that was interrupted early may or may not have arrived.
    ...(plan.answer === 'silent' && { arrived: undefined }),
    // After a failure, Firefox and WebKit still show the URL, and may show a body.
    ...(hasFailed &&
      engine !== 'Chromium' && { state: state.slice(0, 3), response: undefined, text: undefined }),
    // For an object that is used again, WebKit lists the headers of its first answer.
    ...(plan.reusesObject && engine === 'WebKit' && { headers: call.headers.slice(0, 1) }),
  }
}
