import { listen } from '../loopback'

/**
 * Starts a proxy that forwards nothing, and resolves to its port. A browser is told to use it for every
 * host but loopback, so whatever it would send home ends here, and it has no name to look up.
 */
export async function deadEndProxy(): Promise<number> {
  // Node closes a CONNECT that nobody listens for, which deals with https.
  return Number(new URL(await listen((_req, res) => res.writeHead(403).end())).port)
}
