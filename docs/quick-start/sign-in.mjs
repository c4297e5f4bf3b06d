import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto'
import { promisify } from 'node:util'
import express from 'express'
import session from 'express-session'
import { dosGuard } from 'express-spa-guard'
import { sessionStore, store } from './stores.mjs'

// One example account stands in for your table of users.
const salt = randomBytes(16)
const hashOf = (password) => promisify(scrypt)(String(password ?? ''), salt, 32)
const account = { id: 'example-user', passwordHash: await hashOf(process.env.EXAMPLE_PASSWORD) }

const form = (message = '') => `<!doctype html><html lang="en"><title>Sign in</title>
<form method="post">
  <p role="alert">${message}</p>
  <label>Name <input name="name" autocomplete="username"></label>
  <label>Password <input name="password" type="password" autocomplete="current-password"></label>
  <button>Sign in</button>
</form>`

export const signIn = express.Router()

signIn.use(
  ['/login', '/authorize'],
  session({
    store: sessionStore,
    secret: process.env.SESSION_SECRET,
    resave: false,
    saveUninitialized: false,
    cookie: { sameSite: 'lax', secure: 'auto' },
  }),
)

signIn.get('/login', (req, res) => res.send(form()))

// dosGuard slows down anyone who guesses passwords.
signIn.post('/login', dosGuard({ store, limit: { limit: 10 } }), express.urlencoded(), async (req, res) => {
  if (req.get('Origin') !== process.env.ORIGIN) return res.sendStatus(403) // another site's form
  const { name, password } = req.body ?? {}
  const isRight = timingSafeEqual(await hashOf(password), account.passwordHash) && name === account.id
  if (!isRight || !password) return res.status(401).send(form('Wrong name or password.'))

  // A new session, so that nobody who knew the old one's id shares this one.
  await promisify(req.session.regenerate.bind(req.session))()
  req.session.user = { id: account.id, authTime: Math.floor(Date.now() / 1000) }

  // Anyone can write a link with ?next=, so follow only one that leads to the authorization server.
  const next = String(req.query.next)
  req.session.save(() => res.redirect(next.startsWith(`${process.env.ORIGIN}/authorize/`) ? next : '/'))
})
