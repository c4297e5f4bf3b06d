import type { Client } from 'express-spa-guard/browser'
import { Fragment, type ReactNode, useEffect, useState, useSyncExternalStore } from 'react'

/** The signed-in user, or undefined. The component renders again when that changes. */
export function useUser(client: Client): Client['user'] {
  const read = (): Client['user'] => client.user
  return useSyncExternalStore(client.subscribe, read, read)
}

/** Shows its children to someone who is signed in, and a button to anyone else. */
export function SignedIn({ client, children }: { client: Client; children: ReactNode }): ReactNode {
  const user = useUser(client)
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
  // The key drops one user's state if another takes their place.
  if (user) return <Fragment key={user.id}>{children}</Fragment>
  const { reason } = client.state
  return (
    <>
      <p role="alert">{problem ?? (reason && `Signed out: ${reason}`)}</p>
      <button onClick={() => void client.login().catch(showProblem)}>Sign in</button>
    </>
  )
}
