import request from 'supertest'
import { answerOf, cookiesOf, statuses, times } from '../support/oauth'
import { onBothStores } from '../support/stores'
import { skipAhead, startSuite } from '../support/suite'

async function beginAnonymously(suite) {
  const response = await suite.authorize(await suite.newId(), { user: null })
  const { resumeUrl } = response.body
  const resume = (headers) =>
    request(resumeUrl)
      .get('')
      .set({ Cookie: cookiesOf(response), 'X-User': 'ada', ...headers })
  return { response, resumeUrl, resume }
}

async function openConsent(suite, options) {
  const page = await suite.authorize(await suite.newId(), options).expect(200)
  const [, action, csrf_token] = /action="(.*?)".*?value="(.*?)"/s.exec(page.text)
  const submit = (form, headers) =>
    request(action)
      .post('')
      .type('form')
      .set({ Cookie: cookiesOf(page), 'X-User': 'ada', ...headers })
      .send({ csrf_token, decision: 'allow', ...form })
  return { page, submit, csrf_token }
}

onBothStores('signing in and consenting', (newStore) => {
  let suite
  beforeEach(async () => {
    suite = await startSuite({ store: newStore(), client: { consent: true } })
  })

  it('resumes once, however many try', async () => {
    const { resume } = await beginAnonymously(suite)
    expect(statuses(await times(10, () => resume()))).toEqual({ 200: 1, 400: 9 })
  })

  it('resumes only in the browser that began, and another cannot use it up', async () => {
    const [mine, theirs] = [await beginAnonymously(suite), await beginAnonymously(suite)]
    const [myName] = cookiesOf(mine.response).split('=')
    const [, theirValue] = cookiesOf(theirs.response).split('=')
    for (const Cookie of ['', cookiesOf(theirs.response), `${myName}=${theirValue}`, `${myName}=%`]) {
      await mine.resume({ Cookie }).expect(400)
    }
    await mine.resume().expect(200, /Allow shop/)
  })

  it('sends someone who has still not signed in back to the login', async () => {
    const { resume, resumeUrl } = await beginAnonymously(suite)
    await resume({ 'X-User': '' }).expect(200, { resumeUrl })
    await resume().expect(200, /Allow shop/)
  })

  it('takes one answer to the consent page, and remembers it for that user and those scopes', async () => {
    const { submit } = await openConsent(suite, { scope: 'orders' })
    expect(statuses(await times(5, () => submit()))).toEqual({ 303: 1, 400: 4 })

    const again = async (options) =>
      (await suite.authorize(await suite.newId(), { scope: 'orders', ...options })).status
    expect(await again()).toBe(303)
    for (const options of [{ scope: 'orders admin' }, { user: 'grace' }, { prompt: 'consent' }])
      expect(await again(options)).toBe(200)
  })

  it('reports a denial, and remembers nothing', async () => {
    const { submit } = await openConsent(suite)
    expect(answerOf(await submit({ decision: 'deny' }))).toMatchObject({
      error: 'access_denied',
      state: 'some state',
    })
    expect(answerOf(await suite.authorize(await suite.newId(), { prompt: 'none' })).error).toBe(
      'consent_required',
    )
  })

  it('refuses a forged answer, and still takes the real one', async () => {
    const [{ submit }, other] = [await openConsent(suite), await openConsent(suite)]
    await submit({ csrf_token: '' }).expect(403)
    await submit({ csrf_token: other.csrf_token }).expect(403)
    await submit({}, { 'Sec-Fetch-Site': 'same-site' }).expect(403)
    await submit({}, { 'X-User': 'grace' }).expect(403)
    await submit({}, { Cookie: '' }).expect(400)
    await submit({ decision: 'maybe' }).expect(400)
    expect(answerOf(await submit()).code).toEqual(expect.any(String))
  })
})

it('shows nothing for prompt=none', async () => {
  const suite = await startSuite()
  expect(answerOf(await suite.authorize(await suite.newId(), { user: null, prompt: 'none' })).error).toBe(
    'login_required',
  )
})

it('gives a person 10 minutes, with a cookie for that one URL', async () => {
  const { response, resume, resumeUrl } = await beginAnonymously(await startSuite())
  expect(response.headers['set-cookie']).toEqual([
    expect.stringMatching(`Path=${new URL(resumeUrl).pathname};.*HttpOnly; SameSite=Lax`),
  ])
  skipAhead(10 * 60_000)
  await resume()
    .accept('html')
    .expect(400, /Go back to the app/)
})

it("keeps the consent page out of frames, and people's text as text", async () => {
  const suite = await startSuite({ client: { consent: true, name: '<b>Shop</b>', scopes: ['<i>'] } })
  const { page } = await openConsent(suite, { user: '<script>alert(1)</script>' })
  expect(page.text).not.toMatch(/<(script|b|i)>/)
  expect(page.headers).toMatchObject({
    'x-frame-options': 'DENY',
    'cache-control': 'no-store',
    'content-security-policy': expect.stringMatching(
      /form-action 'self' https:\/\/shop\.example;.*frame-ancestors 'none'/,
    ),
  })
})

it("takes the app's own consent page", async () => {
  const consentPage = (req, res, { action, fields }) =>
    res.send(`<form action="${action}"><input value="${fields.csrf_token}">Ours`)
  const { page, submit } = await openConsent(
    await startSuite({ client: { consent: true }, auth: { consentPage } }),
  )
  expect([page.text.endsWith('Ours'), page.headers['x-frame-options']]).toEqual([true, 'DENY'])
  await submit().expect(303)
})
