import { createClient } from 'express-spa-guard/browser'
import { intercept } from 'express-spa-guard/intercept'

const client = createClient({ issuer: location.origin, redirectUri: `${location.origin}/callback` })
intercept(client, ['/api'])
await client.init()
if (!client.isSignedIn) await client.login()

const response = await fetch('/api/orders') // or axios, Angular's HttpClient, Apollo
document.body.textContent = await response.text()
