/** Callers that each wait for something, in the order in which they came. */
export type Queue = Set<(error?: Error) => void>

/** Has each caller look again for what it waits for. With an error, they all fail instead. */
export const wake = (queue: Queue, error?: Error): void => queue.forEach((waiter) => waiter(error))

/** Resolves to the first thing that `take` gives, now or at a later `wake`. */
export const waitIn = <T>(
  queue: Queue,
  take: () => T | false | undefined,
  signal?: AbortSignal,
): Promise<T> =>
  new Promise((resolve, reject) => {
    const look = (): void => waiter()

    function waiter(error?: Error): void {
      if (signal?.aborted) reject(signal.reason as Error)
      else if (error) reject(error)
      else {
        const taken = take()
        if (!taken) return
        resolve(taken)
      }
      queue.delete(waiter)
      signal?.removeEventListener('abort', look)
    }

    queue.add(waiter)
    signal?.addEventListener('abort', look)
    look()
  })
