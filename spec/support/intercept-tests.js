import { useChromium } from './browser-tests'
import { interceptBundle, LOAD_INTERCEPT, serveScripts } from './bundles'

/** Runs in the page. Gives the status, or the code of the error on the event. */
const xhr = (method, url, body) =>
  new Promise((resolve) => {
    const request = new XMLHttpRequest()
    request.open(method, url)
    request.onload = () => resolve(request.status)
    request.onerror = ({ error }) => resolve(error?.code ?? 'error')
    request.send(body)
  })

/** As `useChromium`, for sites whose page has `intercept` and `xhr()`, and is signed in. */
export function useInterceptSites() {
  const startSite = useChromium()
  const own = { '/intercept.js': interceptBundle() }

  return async function start({ scripts, earlyScript = '', before, ...options } = {}) {
    const site = await startSite({
      ...options,
      earlyScript: `${LOAD_INTERCEPT}; window.xhr = ${xhr}; ${earlyScript}`,
      before: (app) => (serveScripts({ ...own, ...scripts })(app), before?.(app)),
    })
    return [site, await site.signIn(site.context)]
  }
}
