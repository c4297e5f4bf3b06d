// Builds the app of each guide in the README's table, in an empty folder, from the tarball and the guide's own steps.
import { copyFileSync, appendFileSync, readFileSync, writeFileSync } from 'node:fs'
import path from 'node:path'
import { launchChromium } from '../../harness/chromium'
import { onCleanup } from '../../harness/cleanup'
import { folderWith, freePort, until } from '../../harness/loopback'
import { run, start } from '../../harness/processes'
import { packTarball } from '../support/tarball'

jest.setTimeout(300_000)

const ORDERS = '{"of":"example-user"}'
/** A block of code, with the prose that leads up to it. */
const BLOCK = /(.*?)```(\w*)\n(.*?)```/gs
const env = { npm_config_prefer_offline: 'true', npm_config_audit: 'false' }

let tarball, chromium

beforeAll(async () => {
  tarball = await packTarball()
  chromium = await launchChromium()
})

/** The script may leave servers in the background, so its whole process group is ended. */
function serve(script, cwd) {
  const server = start('bash', ['-ec', script], { cwd, env, detached: true })
  onCleanup(() => {
    try {
      process.kill(-server.child.pid, 'SIGKILL')
    } catch (error) {
      if (error.code !== 'ESRCH') throw error
    }
  })
  return server
}

async function follow(guide, { settings } = {}) {
  const cwd = folderWith()
  copyFileSync(tarball, path.join(cwd, path.basename(tarball)))
  const ports = { 8080: await freePort(), 8000: await freePort(), 5173: await freePort() }
  const origin = `http://localhost:${ports[8080]}`
  const read = async (page) =>
    (await run('tar', ['-xOf', tarball, `package/docs/${page}`])).replace(
      /\b(8080|8000|5173)\b/g,
      (port) => ports[port],
    )

  const [, stepOne] = /## 1\. Install.*?```sh\n(.*?)```/s.exec(await read('getting-started.md'))
  await run('bash', ['-ec', stepOne], { cwd, env })
  if (settings) appendFileSync(path.join(cwd, '.env'), await settings(origin))

  for (const [, prose, language, code] of (await read(`guides/${guide}`)).matchAll(BLOCK)) {
    const [, newFile] = /Save this as `([^`]+)`/.exec(prose) ?? []
    if (newFile) {
      writeFileSync(path.join(cwd, newFile), code)
    } else if (prose.includes('In `app.mjs`, put this in place of the `/api/orders` route')) {
      const file = path.join(cwd, 'app.mjs')
      writeFileSync(file, readFileSync(file, 'utf8').replace(/^app\.get\('\/api\/orders'.*\n/m, code))
    } else if (language === 'sh' && !code.endsWith('server.mjs\n')) {
      await run('bash', ['-ec', code], { cwd, env })
    } else if (language === 'sh') {
      const server = serve(code, cwd)
      await until(() => server.child.exitCode !== null || server.output().includes('Open '), 200_000)
      await server.printed(/Open /)
      return { origin, ports, server, page: await chromium.newPage() }
    }
  }
  throw new Error(`${guide} never starts its server`)
}

const press = (page, name) => page.getByRole('button', { name }).click()

async function signIn(page) {
  await page.locator('[name=name], [name=username]').fill('example-user')
  await page.locator('[name=password]').fill('example-password')
  await press(page, 'Sign in')
}

async function leaveForLogin(page, origin) {
  await page.goto(origin)
  await page.getByText('Signed out').waitFor()
  await press(page, 'Sign in')
}

/** On the tutorial's page, before and after a reload. */
async function expectOrders(page) {
  for (const isReloaded of [false, true]) {
    if (isReloaded) await page.reload()
    await page.getByText('Signed in as example-user').waitFor()
    await press(page, 'Show my orders')
    expect(await page.locator('#answer:not(:empty)').textContent()).toBe(ORDERS)
  }
}

const expectNoWarning = (server) => expect(server.output()).not.toMatch(/SPA_GUARD|Error/)

it('a form inside the app', async () => {
  const { origin, server, page } = await follow('a-form-inside-the-spa.md')
  await page.goto(origin)
  await signIn(page)
  await page.getByText('Sign out example-user').waitFor()
  await page.reload()
  await press(page, 'Sign out example-user')
  await page.getByPlaceholder('Password').waitFor()
  expectNoWarning(server)
})

it.each(['a-login-page.md', 'several-services.md'])('%s', async (guide) => {
  const { origin, server, page } = await follow(guide)
  await leaveForLogin(page, origin)
  await signIn(page)
  await expectOrders(page)
  expect((await page.request.get(`${origin}/api/orders`)).status()).toBe(401)
  expectNoWarning(server)
})

it('an identity provider', async () => {
  async function settings(origin) {
    const fixture = 'spec/recipes/fixtures/oidc-provider.mjs'
    const provider = start(process.execPath, [fixture, `${origin}/authorize/provider`, `${origin}/`])
    const [, url] = await provider.printed(/listening (\S+)\n/)
    return `PROVIDER_URL=${url}\nPROVIDER_CLIENT_ID=shop-login\nPROVIDER_SECRET="example secret"\n`
  }
  const { origin, server, page } = await follow('signing-in-with-a-provider.md', { settings })
  await leaveForLogin(page, origin)
  await page.locator('[name=user]').fill('example-user')
  await press(page, 'Sign in')
  await expectOrders(page)

  await press(page, 'Sign out')
  await page.locator('[name=logout]').click()
  await page.getByText('Signed out').waitFor()
  expectNoWarning(server)
})

it('a static host', async () => {
  const { ports, server, page } = await follow('a-static-host.md')
  await server.printed(/application is ready/)
  await page.goto(`http://localhost:${ports[5173]}`)
  await press(page, 'Sign in')
  await signIn(page)
  await page.getByText(ORDERS).waitFor()
  await page.reload()
  await page.getByText(ORDERS).waitFor()
  expectNoWarning(server)
})
