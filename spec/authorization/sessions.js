// A suite whose application has a session that a test can change.
import request from 'supertest'
import { cookiesOf } from '../support/oauth'
import { startSuite } from '../support/suite'

export const APP_ORIGIN = 'https://shop.example'

/** `suite.session.user` is what `getUser` returns. The `login` hook answers with its details. */
export async function startWithSession(user, options = {}) {
  const session = { user }
  const auth = {
    getUser: () => session.user,
    login: (req, res, details) => res.json(details),
    ...options.auth,
  }
  const suite = await startSuite({ ...options, auth })
  return {
    ...suite,
    session,

    /** Starts an authorization that must reach the `login` hook. */
    async reachLogin(query) {
      const response = await suite.authorize(await suite.newId(), query).expect(200)
      const resume = () => request(response.body.resumeUrl).get('').set('Cookie', cookiesOf(response))
      return { details: response.body, resume }
    },
  }
}

export const wayBackIn = (page) => /<a href="(.*?)">Back to the app</.exec(page.text)?.[1]
