import { randomBytes } from 'node:crypto'
import express from 'express'
import { apiGuard, authorizationServer, memoryStore, requiredScopes, spaHost } from 'express-spa-guard'

const port = Number(process.env.PORT ?? 8080)
const issuer = `http://localhost:${port}`
const audience = `${issuer}/api`
const store = memoryStore() // for several processes: redisStore({ client })
const secret = randomBytes(32) // in production, from your secret store
const app = express()

// 1. Maps one-time ids to their parent client, throttles it, and issues tokens.
app.use(
  authorizationServer({
    store,
    secret,
    issuer,
    audience,
    clients: [{ clientId: 'shop', redirectUris: [`${issuer}/callback`], scopes: ['orders'] }],
    getUser: () => 'example-user', // yours: (req) => req.session.userId
    login: (req, res, { resumeUrl }) => res.redirect(`/login?next=${encodeURIComponent(resumeUrl)}`),
  }),
)

// 2. Spends each token once, and enforces the quotas.
app.use('/api', apiGuard({ store, secret, issuer, audience }))
app.get('/api/orders', requiredScopes('orders'), (req, res) => res.json({ of: req.auth.userId }))

// 3. Renders an id into each page, and bans floods. It answers every deep link, so it goes last.
app.use(spaHost({ store, secret, clientId: 'shop', root: 'public' }))

app.listen(port, 'localhost', (error) => console.log(error?.message ?? `Open ${issuer}`))
