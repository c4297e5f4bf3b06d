// The client and `intercept` are bundled apart and share no variables, so they meet under these keys.

/** On `client.fetch`: a function that says whether a URL is in `apiOrigins`. */
export const IS_API = Symbol.for('express-spa-guard.isApi')
/** In the options of `client.fetch`: the `Transport` that sends each try of this call. */
export const TRANSPORT = Symbol.for('express-spa-guard.transport')
/** On the global object, while `intercept` is at work: the `fetch` that it replaced. */
export const REPLACED_FETCH = Symbol.for('express-spa-guard.replacedFetch')
/** On an XMLHttpRequest that the client sends, which must not be intercepted. */
export const IS_OWN = Symbol.for('express-spa-guard.isOwn')

/** Sends a request once. It fails as `fetch` does, and may resolve before the body has arrived. */
export type Transport = (request: Request) => Promise<Response>

export const page = globalThis as typeof globalThis & { [REPLACED_FETCH]?: typeof fetch }
