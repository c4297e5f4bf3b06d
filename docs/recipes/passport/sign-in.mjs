import { hash, randomBytes, scrypt, timingSafeEqual } from 'node:crypto'
import { callbackify, promisify } from 'node:util'
import express from 'express'
import { rateLimit } from 'express-rate-limit'
import session from 'express-session'
import passport from 'passport'
import LocalStrategy from 'passport-local'

const { ORIGIN, SESSION_SECRET, EXAMPLE_PASSWORD } = process.env

// One example account stands in for your table of users.
const salt = randomBytes(16)
const hashOf = (password) => promisify(scrypt)(String(password), salt, 32)
const passwordHash = await hashOf(EXAMPLE_PASSWORD)
export const findUser = async (id) => (id === 'example-user' ? { id } : null)

async function check(name, password) {
  return timingSafeEqual(await hashOf(password), passwordHash) && findUser(name)
}
passport.use(new LocalStrategy(callbackify(check)))
passport.serializeUser((user, done) => done(null, user.id))
passport.deserializeUser(callbackify(findUser))

const cookie = { sameSite: 'lax', secure: 'auto' }
export const signIn = express.Router()
signIn.use(session({ secret: SESSION_SECRET, resave: false, saveUninitialized: false, cookie }))
signIn.use(passport.session())

// With no action, the form posts to its own URL, and so keeps ?next=.
const form = (message = '') => `<!doctype html><html lang="en"><title>Sign in</title>
<form method="post">
  <p role="alert">${message}</p>
  <label>Name <input name="username" autocomplete="username"></label>
  <label>Password <input name="password" type="password" autocomplete="current-password"></label>
  <button>Sign in</button>
</form>`

signIn.get('/login', (req, res) => res.send(form()))
signIn.post(
  '/login',
  (req, res, next) => (req.get('Origin') === ORIGIN ? next() : res.sendStatus(403)),
  express.urlencoded(),
  rateLimit({
    limit: 10,
    windowMs: 15 * 60_000,
    skipSuccessfulRequests: true,
    keyGenerator: (req) => hash('sha256', String(req.body?.username)),
  }),
  passport.authenticate('local', { failWithError: true }),
  (req, res) => {
    req.session.authTime = Date.now()
    // Anyone can write a link with ?next=, so follow only one that leads to the authorization server.
    const next = String(req.query.next)
    req.session.save(() => res.redirect(next.startsWith(`${ORIGIN}/authorize/`) ? next : '/'))
  },
  (error, req, res, next) =>
    error.name === 'AuthenticationError' ? res.send(form('Wrong name or password.')) : next(error),
)
