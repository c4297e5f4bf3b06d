import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { Agent } from 'node:http'
import { createServer } from 'node:net'
import request from 'supertest'
import { launchChromium } from '../../harness/chromium'
import { onCleanup } from '../../harness/cleanup'
import { freePort, until } from '../../harness/loopback'
import { startRedis } from '../../harness/redis'
import { tally, times } from '../support/oauth'
import { startDemo } from './start-demo'

jest.setTimeout(300_000)

let browser
beforeAll(async () => {
  browser = await launchChromium()
})

/** Everything is done from the keyboard. */
async function openDemo(demo, { asksConsent = true, ...device } = {}) {
  const url = await demo.url()
  const page = await browser.newPage(device)
  onCleanup(() => page.close())
  const problems = []
  page.on('pageerror', (error) => problems.push(error.message))
  page.on(
    'console',
    (message) => ['error', 'warning'].includes(message.type()) && problems.push(message.text()),
  )
  const press = (name) => page.getByRole('button', { name, exact: true }).press('Enter')
  const signedIn = () => page.getByText('alice@example.com', { exact: true }).waitFor()
  const shows = (text) => page.getByText(text).waitFor()

  await page.goto(url)
  await press('Sign in')
  await page.getByLabel('Password').press('Enter')
  if (asksConsent) await press('Allow')
  await signedIn()

  async function addNote(text) {
    await page.getByLabel('New note').fill(text)
    await page.keyboard.press('Enter')
    await page.getByRole('listitem').getByText(text, { exact: true }).waitFor()
  }
  return { page, problems, press, signedIn, shows, addNote }
}

it('signs in, reads and writes at phone width, with nothing in the console', async () => {
  const { page, problems, press, signedIn, shows, addNote } = await openDemo(await startDemo(), {
    viewport: { width: 320, height: 640 },
  })
  await addNote('<img src=x> & naïve 🙂')
  await page.getByLabel('Attach a picture').setInputFiles('docs/demo.png')
  await page.getByAltText('Your attached picture').waitFor()
  await page.reload({ waitUntil: 'commit' })
  await signedIn()
  const [download] = await Promise.all([page.waitForEvent('download'), press('Download')])
  expect(readFileSync(await download.path()).equals(readFileSync('docs/demo.png'))).toBe(true)
  await shows('<img src=x> & naïve 🙂')
  await shows(/^\d+ of 120 in 10 s$/)
  expect(await page.locator('#page-id').textContent()).toMatch(/^[\w-]{60,}$/)
  expect(await page.locator('#lanes li').count()).toBe(8)
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320)

  await Promise.all([page.waitForEvent('load'), press('Sign out')])
  await press('Sign in')
  await page.getByLabel('Account').selectOption('bob@example.com')
  await page.getByLabel('Password').press('Enter')
  await press('Deny')
  await shows('Signing in failed (access_denied)')
  expect(problems).toEqual([])
})

it('explains each defence from what the real servers answered', async () => {
  const demo = await startDemo({ NODE_OPTIONS: '--require ./spec/demo-app/fixtures/stoppable-clock.js' })
  const { page, problems, press, signedIn, shows } = await openDemo(demo)
  const switchClock = (message) => (demo.child.kill('SIGUSR2'), demo.printed(message))
  const tries = async (name, sentence) => (await press(name), shows(sentence))
  const signInAgain = async () => (await press('Sign in'), signedIn())

  await tries('Reuse the id', 'got unauthorized_client for your id and invalid_client for its parent')
  await tries('Fire 50 calls at once', '50 of 50 calls succeeded')
  expect(await page.locator('#lanes li').count()).toBe(8)
  await tries('Replay a stolen token', 'The thief got 401 (replayed) and every token of your login died')
  await shows('one of its tokens was used twice')
  await signInAgain()
  await tries('Use a stolen token first', 'The thief got 200 by being first')
  await tries('Log in by the implicit grant', 'came back in the URL fragment')
  await signedIn()

  await Promise.all([page.waitForEvent('framenavigated'), page.getByRole('switch').press('Space')])
  await signedIn()
  await tries('Use a stolen token first', 'The thief got 401 (invalid), and your login lives on')
  await switchClock(/The clock has stopped/)
  await tries('Exhaust my quota', /you got 429 for \d+ s while bob@example.com got 200/)
  await tries('Send a greedy crowd', /10 of 10 newcomers got in.*rule off, they took 200 and 0 got in/)
  await tries('Flood the host', /then 20 refusals, then a 5 s ban/)
  await switchClock(/The clock runs/)
  await shows('the host answers 200')
  await shows('0 of 120 in 10 s')

  // Chromium itself logs each refusal that the experiments ask for.
  expect(
    problems.filter((text) => !/^Failed to load resource: .* status of (401|403|429)/.test(text)),
  ).toEqual([])
})

describe.each(['in memory', 'on Redis'])('%s', (where) => {
  let demo
  beforeAll(async () => {
    demo = await startDemo({ REDIS_URL: where === 'on Redis' ? (await startRedis()).url : '' })
  })

  it('lists each device once, and signs out the others for good', async () => {
    const laptop = await openDemo(demo)
    await laptop.page.reload({ waitUntil: 'commit' })
    await laptop.page.locator('#feed-state').getByText('open').waitFor()
    const phone = await openDemo(demo, {
      userAgent: 'Mozilla/5.0 (Android 15) Firefox/140.0',
      asksConsent: false,
    })
    const devices = laptop.page.getByRole('list', { name: 'Your devices' }).getByRole('listitem')
    await devices.getByText('Firefox on Android').waitFor()
    expect(await devices.allTextContents()).toEqual([
      expect.stringMatching(/^Firefox on Androidseen /),
      'Chrome on Linuxthis device',
    ])

    await laptop.press('Sign out the others')
    await devices.nth(1).waitFor({ state: 'detached' })
    await phone.shows('Your login was revoked.')
    await phone.press('Sign in')
    await phone.page.getByLabel('Password').waitFor()
    await laptop.page.reload({ waitUntil: 'commit' })
    await laptop.addNote('Still signed in')
  })

  it("counts each account's wrong passwords, whichever address they come from", async () => {
    const [, origin] = await demo.printed(/authorization server +(\S+)/)
    const logIn = async (account, password, from = '127.0.0.1') => {
      const agent = new Agent({ localAddress: from })
      return (await request(origin).post('/login').agent(agent).type('form').send({ account, password }))
        .status
    }
    for (let count = 0; count < 6; count++) expect(await logIn('alice@example.com', 'example')).toBe(303)
    const guesses = await times(8, (index) => logIn('bob@example.com', 'a guess', `127.0.0.${index + 2}`))
    expect(tally(guesses)).toEqual({ 401: 5, 429: 3 })
    expect(await logIn('bob@example.com', 'example')).toBe(429)
    expect(await logIn('alice@example.com', 'example')).toBe(303)
  })
})

it('runs as three processes on Redis, and restarting one signs nobody out', async () => {
  const demo = await startDemo({ REDIS_URL: (await startRedis()).url })
  const { page, signedIn, addNote } = await openDemo(demo)
  const pids = (role = '\\w+') =>
    [...demo.output().matchAll(new RegExp(`${role} role is process (\\d+)`, 'g'))].map(([, pid]) =>
      Number(pid),
    )

  for (const role of ['api', 'auth', 'host']) {
    process.kill(pids(role)[0], 'SIGKILL')
    await until(() => pids(role).length === 2, 90_000)
    await addNote(`after the ${role} restarted`)
  }
  await page.reload({ waitUntil: 'commit' })
  await signedIn()

  expect(await demo.kill('SIGINT')).toBe(0)
  expect(new Set(pids()).size).toBe(6)
  for (const pid of pids()) expect(() => process.kill(pid, 0)).toThrow('ESRCH')
})

it.each(['in memory', 'on Redis'])('explains a taken port, %s', async (where) => {
  const API_PORT = await freePort()
  const squatter = createServer().listen(API_PORT, '127.0.0.1')
  await once(squatter, 'listening')
  onCleanup(() => squatter.close())
  const demo = await startDemo({ API_PORT, REDIS_URL: where === 'on Redis' ? (await startRedis()).url : '' })
  expect(await demo.exited).toBe(1)
  expect(demo.output()).toContain(
    `Port ${API_PORT} is already in use. Choose another, as in: API_PORT=4000 npm start`,
  )
})

it.each([
  [async () => ({ PORT: 'eighty' }), 'PORT must be a port number'],
  [
    async () => ({ REDIS_URL: `redis://127.0.0.1:${await freePort()}` }),
    'Cannot reach the Redis that REDIS_URL names',
  ],
])('explains bad setting %#', async (env, message) => {
  const demo = await startDemo(await env())
  expect([await demo.exited, demo.output()]).toEqual([1, expect.stringContaining(message)])
})
