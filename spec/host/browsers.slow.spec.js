import { readFileSync } from 'node:fs'
import express from 'express'
import session from 'express-session'
import { memoryStore } from 'express-spa-guard'
import { backendFor } from '../../docs/recipes/static-host'
import { browserBundle } from '../../harness/browser-site'
import { folderWith, listen } from '../../harness/loopback'
import { PROJECT } from '../../harness/processes'
import { inEachEngine } from '../engines/each-engine'
import { SECRET } from '../support/oauth'
import { startSuite } from '../support/suite'

async function startStaticSite(hostName) {
  const [cdn, app] = [express(), express()]
  const [pageOrigin, issuer] = [(await listen(cdn)).replace('127.0.0.1', hostName), await listen(app)]
  const page = readFileSync(`${PROJECT}/docs/recipes/static-page.html`, 'utf8')
  const files = {
    'index.html': page.replace('https://api.shop.example', issuer),
    'browser.mjs': browserBundle(),
    'intercept.mjs': readFileSync(`${PROJECT}/dist/intercept.mjs`, 'utf8'),
  }
  cdn.use(express.static(folderWith(files)))

  app.use(session({ secret: SECRET, resave: false, saveUninitialized: false, cookie: { sameSite: 'lax' } }))
  const site = { pageOrigin, signIns: 0 }
  function login(req, res, { resumeUrl }) {
    site.signIns++
    req.session.user = 'example-user'
    res.redirect(resumeUrl)
  }
  const getUser = (req) => req.session.user
  app.use(backendFor(pageOrigin, { store: memoryStore(), secret: SECRET, issuer, getUser, login }))
  return site
}

const many = (make) => Array.from({ length: 40 }, (_, index) => make(index)).join('')
const HANDLERS = many((index) => `<button onclick="ran.push(${index})"></button>`)
const LINKS = many((index) => `<a href="javascript:void ran.push(${index})"></a>`)

inEachEngine((browser) => {
  it.each([
    ['the same site', '127.0.0.1'],
    ['another site', 'localhost'],
  ])('a page on a static host on %s signs in, calls the API and survives a reload', async (_, hostName) => {
    const site = await startStaticSite(hostName)
    const tab = await browser.open(site.pageOrigin)
    await tab.click('button')
    await tab.shows('{"of":"example-user"}')
    await tab.reload()
    await tab.shows('{"of":"example-user"}')
    expect(site.signIns).toBe(1)
  })

  it.each([
    ['handlers', HANDLERS, `import('data:text/javascript,ran.push("own")')`],
    ['javascript: links', LINKS, 'ran.push("own")'],
  ])('P11: a page with too many %s for a header runs them, and hides its nonce', async (_, html, own) => {
    const page = `<!doctype html><script>ran = []</script><script>${own}</script>${html}`
    const tab = await browser.open((await startSuite({ files: { 'index.html': page } })).host)
    await tab.run(() => [...document.querySelectorAll('button, a')].at(-1).click())
    expect(await tab.waitFor(() => window.ran.length === 2 && window.ran.toSorted())).toEqual([39, 'own'])

    const outcome = await tab.run(async () => {
      const { nonce } = document.querySelector('script')
      const attributes = [...document.querySelectorAll('*')].flatMap((each) => [...each.attributes])
      const attack = 'ran.push(`injected`)'
      const script = (fields) => document.body.append(Object.assign(document.createElement('script'), fields))
      for (const inject of [
        () => document.body.insertAdjacentHTML('beforeend', `<img src="data:," onerror="${attack}">`),
        () => script({ text: attack }),
        () => script({ src: `data:text/javascript,${attack}` }),
      ]) {
        await new Promise((blocked) => {
          document.addEventListener('securitypolicyviolation', blocked, { once: true })
          inject()
        })
      }
      return {
        hasMeta: document.querySelector('meta[http-equiv]') !== null,
        exposed: attributes.filter(({ value }) => value.includes(nonce)).length,
        ran: window.ran.length,
      }
    })
    expect(outcome).toEqual({ hasMeta: true, exposed: 0, ran: 2 })
  })
})
