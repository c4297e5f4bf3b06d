// The same seeded calls go through the browser's own XMLHttpRequest and through `intercept`, and must look alike.
import cors from 'cors'
import { startSite } from '../../harness/browser-site'
import { skipServersAhead } from '../support/browser-tests'
import { bundle, interceptBundle, LOAD_INTERCEPT, serveScripts } from '../support/bundles'
import { inEachEngine } from './each-engine'
import { signedIn } from './site'
import { planCalls } from './xhr/plans'
import { answerRoutes } from './xhr/routes'

const PLANS = planCalls(process.env.XHR_SEED ?? 'xhr', 116)
const scripts = {
  '/intercept.js': interceptBundle(),
  '/calls.js': bundle(`export * from './spec/engines/xhr/page'`),
}

const seriesOf = (line) => /^(\w+\.progress|xhr\.readystatechange state 3)/.exec(line)?.[0]

/** Leaves out of a call's events what depends on timing, and where a browser departs from the standard. */
function comparable(log, { method, body, action, when }) {
  const hasUpload = body !== undefined && !['GET', 'HEAD'].includes(method)
  const isSizeKnownLate = when === 'sent' && ['form', 'document'].includes(body)
  return (
    log
      // How many progress events there are depends on timing, so of each series only the last is kept.
      .filter((line, index) => !seriesOf(line) || !log.slice(index + 1).map(seriesOf).includes(seriesOf(line)))
      // Chromium reports the failure of an upload that there never was.
      .filter((line) => hasUpload || !line.startsWith('upload.'))
      // Our one departure: a form's `upload.loadstart` comes just after `send()`, once its size is known.
      .filter((line) => !(isSizeKnownLate && line.startsWith('upload.loadstart')))
      // Chromium's last progress event comes in state 4 if it was throttled.
      .map((line) => line.replace('xhr.progress state 4', 'xhr.progress state 3'))
      // How far a call had got when it was interrupted is up to timing.
      .map((line) => (action && action !== 'misuse' ? line.replace(/ \d+\/\S+$/, '') : line))
  )
}

async function startTwins() {
  const seen = { '/plain': {}, '/api': {} }
  const toExpire = new Set(PLANS.filter((plan) => plan.meetsExpiry).map(({ id }) => `${id}`))
  const site = await startSite({
    // The issuer's port leads to the same server, so it stands for an API on another origin of this site.
    earlyScript: `options.apiOrigins.push(options.issuer); ${LOAD_INTERCEPT}
      window.makeCalls = (await import('/calls.js')).makeCalls`,
    api: { origins: undefined },
    before(app) {
      serveScripts(scripts)(app)
      app.get('/cut', (req, res) => (app.emit(`cut ${req.query.id}`), res.end()))
      app.use(['/plain', '/api'], cors({ origin: true, credentials: true, exposedHeaders: 'X-Twice' }))
      app.use('/plain', answerRoutes(seen['/plain']))
      app.use('/api', (req, res, next) => {
        if (toExpire.delete(req.query.id)) skipServersAhead(301_000)
        next()
      })
    },
  })
  site.routes.use(answerRoutes(seen['/api']))
  return { site, seen, toExpire }
}

inEachEngine((browser) => {
  it(`P4: ${PLANS.length} calls look the same to their caller and to the server`, async () => {
    const { site, seen, toExpire } = await startTwins()
    const tab = await browser.open(site.origin)
    await tab.waitFor(() => window.isReady)
    await tab.navigate('client.login()')
    await signedIn(tab)
    await tab.run(() => void (document.cookie = 'flavour=plain'))

    async function observe(path) {
      await tab.run(
        (plans, path) => {
          window.results = undefined
          void window.makeCalls(plans, path).then((results) => (window.results = results))
        },
        PLANS,
        path,
      )
      const results = await tab.waitFor(() => window.results)
      return results.map((result, id) => ({
        plan: PLANS[id],
        ...result,
        log: comparable(result.log, PLANS[id]),
        // A call that was interrupted early may or may not have arrived.
        arrived: PLANS[id].answer === 'silent' ? undefined : seen[path][id],
      }))
    }

    const theirs = await observe('/plain')
    await tab.run(() => void window.intercept(client, ['/api', `${window.options.issuer}/api`]))
    const ours = await observe('/api')
    require('fs').writeFileSync(`/tmp/calls-xhr-${browser.engine}.json`, JSON.stringify({ theirs, ours }))

    for (const { id } of PLANS) expect(ours[id]).toEqual(theirs[id])
    expect([...toExpire, ...site.events.filter(({ type }) => type === 'replay')]).toEqual([])
  })
})
