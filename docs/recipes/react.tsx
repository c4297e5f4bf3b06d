import type { Client } from 'express-spa-guard/browser'
import { type ReactNode, useEffect, useState, useSyncExternalStore } from 'react'

/** Make `client` once, outside any component. StrictMode's second `init()` then joins the first. */
export function SignedIn({ client, children }: { client: Client; children: ReactNode }): ReactNode {
  const { isSignedIn, reason } = useSyncExternalStore(client.subscribe, () => client.state)
  const [isStarting, setIsStarting] = useState(true)
  const [problem, setProblem] = useState<string>()
  const showProblem = (error: unknown): void => setProblem(String(error))

  useEffect(() => {
    void client
      .init()
      .catch(showProblem)
      .then(() => setIsStarting(false))
  }, [client])

  if (isStarting) return <p>Loading…</p>
  if (isSignedIn) return children
  return (
    <>
      <p role="alert">{problem ?? (reason && `Signed out: ${reason}`)}</p>
      <button onClick={() => void client.login().catch(showProblem)}>Sign in</button>
    </>
  )
}
