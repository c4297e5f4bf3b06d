/** Callers that each wait for something, and are served in the order in which they came. */
export interface Queue {
  readonly isEmpty: boolean
  /** Resolves to the first thing that `take` gives. `take` is tried at each `serve()`. */
  join<T>(take: () => T | false | undefined, signal?: AbortSignal): Promise<T>
  serve(): void
  fail(error: Error): void
}

interface Waiter {
  serve(): void
  fail(error: Error): void
}

export function waitingQueue(): Queue {
  const waiters = new Set<Waiter>()

  return {
    get isEmpty() {
      return waiters.size === 0
    },

    join: (take, signal) =>
      new Promise((resolve, reject) => {
        signal?.throwIfAborted()
        const abort = (): void => waiter.fail(signal?.reason as Error)
        const leave = (): void => {
          waiters.delete(waiter)
          signal?.removeEventListener('abort', abort)
        }
        const waiter: Waiter = {
          serve() {
            const taken = take()
            if (!taken) return
            leave()
            resolve(taken)
          },
          fail(error) {
            leave()
            reject(error)
          },
        }
        signal?.addEventListener('abort', abort)
        waiters.add(waiter)
      }),

    serve: () => waiters.forEach((waiter) => waiter.serve()),
    fail: (error) => waiters.forEach((waiter) => waiter.fail(error)),
  }
}
