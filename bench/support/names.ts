export const SECRET = 'a secret for benchmarks, of no value to anyone'
export const ISSUER = 'https://auth.example'
export const AUDIENCE = 'https://api.example'
export const REDIRECT_URI = 'https://shop.example/callback'
export const ROOMY = { limit: 1_000_000_000, windowMs: 60_000 }
export const CONNECTIONS = 32
export const ASSET_PATH = '/assets/app-3f2a9c1b.js'
