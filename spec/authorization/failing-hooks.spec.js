import express5 from 'express'
import express4 from 'express4'
import { answerOf, REDIRECT_URI } from '../support/oauth'
import { spyOnWarnings } from '../support/suite'
import { APP_ORIGIN, startWithSession, wayBackIn } from './sessions'

const broken = async () => {
  throw new Error('the database is down')
}

describe.each([
  ['Express 5', express5],
  ['Express 4', express4],
])('a hook that throws, on %s', (_, express) => {
  it.each([
    ['getUser', undefined],
    ['login', undefined],
    ['getScopes', 'ada'],
    ['isUserActive', 'ada'],
  ])("%s leaves a way back, and the application's error handlers still see it", async (hook, user) => {
    const suite = await startWithSession(user, { express, auth: { [hook]: broken } })
    const page = await suite.authorize(await suite.newId()).accept('html')
    expect([page.status, wayBackIn(page)]).toEqual([500, REDIRECT_URI])
    expect(page.text).not.toContain('database')
    expect(suite.errors).toEqual(['the database is down'])
  })

  it('sends a login that may show no page back with server_error', async () => {
    const suite = await startWithSession('ada', { express, auth: { getUser: broken } })
    const response = await suite.authorize(await suite.newId(), { prompt: 'none' }).expect(303)
    expect(answerOf(response)).toMatchObject({ error: 'server_error', state: 'some state' })
    expect(suite.errors).toHaveLength(1)
  })

  it("leaves the application's own error page, and gives it the way back", async () => {
    const suite = await startWithSession('ada', { express, auth: { getUser: broken } })
    suite.apps.auth.use((error, req, res, next) =>
      res.headersSent ? next(error) : res.status(502).send(res.locals.backUrl),
    )
    await suite.authorize(await suite.newId()).expect(502, REDIRECT_URI)
  })
})

it("lets the app's page read the failure of a login in place", async () => {
  const suite = await startWithSession('ada', { auth: { getUser: broken } })
  const form = { client_id: await suite.newId(), response_type: 'code', code_challenge_method: 'S256' }
  await suite
    .post('/authorize/silent', { ...form, code_challenge: 'a'.repeat(43) }, { Origin: APP_ORIGIN })
    .expect(500)
    .expect('Access-Control-Allow-Origin', APP_ORIGIN)
})

describe('with no login hook', () => {
  it('signs in from the session, and otherwise answers login_required and stores nothing', async () => {
    const warnings = spyOnWarnings()
    const suite = await startWithSession(undefined, { auth: { login: undefined } })
    const put = jest.spyOn(suite.store, 'putRecord')
    const errorOf = async (query) => answerOf(await suite.authorize(await suite.newId(), query)).error
    expect(await errorOf({ prompt: 'none' })).toBe('login_required')
    expect(warnings()).toEqual([])
    expect(await errorOf()).toBe('login_required')
    expect(warnings()).toEqual([expect.stringMatching(/NO_LOGIN_HOOK.*renew/)])
    expect(put).not.toHaveBeenCalled()

    suite.session.user = 'ada'
    expect(await errorOf()).toBeUndefined()
  })

  it.each([{ prompt: 'login' }, { max_age: 60 }])(
    'P10: never lets the session pass for %j',
    async (query) => {
      spyOnWarnings()
      const suite = await startWithSession('ada', { auth: { login: undefined } })
      expect(answerOf(await suite.authorize(await suite.newId(), query)).error).toBe('login_required')
    },
  )
})
