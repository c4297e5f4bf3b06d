import { browserBundle } from '../../harness/browser-site'

/** The files of a page that signs in and shows what /api/me answers. */
export const smallApp = (options = {}) => ({
  'index.html': '<!doctype html><title>Shop</title><script type="module" src="/app.js"></script>',
  'client.js': browserBundle(),
  'app.js': `import { createClient } from '/client.js'
    window.client = createClient({ issuer: location.origin, redirectUri: location.origin + '/callback', ...${JSON.stringify(options)} })
    await client.init()
    if (!client.isSignedIn) await client.login()
    window.me = await (await client.fetch('/api/me')).json()`,
})

export const whoAmI = async (page) => (await page.waitForFunction(() => window.me)).jsonValue()
