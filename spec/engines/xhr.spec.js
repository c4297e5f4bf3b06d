// The same seeded calls go through the browser's own XMLHttpRequest and through `intercept`, and must look alike.
import cors from 'cors'
import { startSite } from '../../harness/browser-site'
import { skipServersAhead } from '../support/browser-tests'
import { bundle, interceptBundle, LOAD_INTERCEPT, serveScripts } from '../support/bundles'
import { inEachEngine } from './each-engine'
import { signedIn } from './site'
import { canCompare, comparable } from './xhr/differences'
import { planCalls } from './xhr/plans'
import { answerRoutes } from './xhr/routes'

const PLANS = planCalls(process.env.XHR_SEED ?? 'xhr', 120)
const scripts = {
  '/intercept.js': interceptBundle(),
  '/calls.js': bundle(`export * from './spec/engines/xhr/page'`),
}

async function startTwins(plans) {
  const seen = { '/plain': {}, '/api': {} }
  const toExpire = new Set(plans.filter((plan) => plan.meetsExpiry).map(({ id }) => `${id}`))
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
  it('P4: seeded calls look the same to their caller and to the server', async () => {
    const plans = PLANS.filter((plan) => canCompare(browser.engine, plan))
    const { site, seen, toExpire } = await startTwins(plans)
    const tab = await browser.open(site.origin)
    await tab.waitFor(() => window.isReady)
    await tab.navigate('client.login()')
    await signedIn(tab)
    await tab.run(() => void (document.cookie = 'flavour=plain'))

    async function observe(path) {
      await tab.run((plans, path) => void window.makeCalls(plans, path, (window.results = [])), plans, path)
      // In steps, since each wait has its limit.
      for (let count = 20; count < plans.length; count += 20)
        await tab.waitFor((count) => window.results.length >= count, count)
      const results = await tab.waitFor(
        (count) => window.results.length === count && window.results,
        plans.length,
      )
      return plans.map((plan, index) =>
        comparable(browser.engine, { plan, ...results[index], arrived: seen[path][plan.id] }),
      )
    }

    const theirs = await observe('/plain')
    await tab.run(() => void window.intercept(client, ['/api', `${window.options.issuer}/api`]))
    const ours = await observe('/api')

    ours.forEach((call, index) => expect(call).toEqual(theirs[index]))
    expect([...toExpire, ...site.events.filter(({ type }) => type === 'replay')]).toEqual([])
  })
})
