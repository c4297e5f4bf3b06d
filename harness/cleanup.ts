const tasks: (() => unknown)[] = []

export function onCleanup(task: () => unknown): void {
  tasks.push(task)
}

export const cleanupMark = (): number => tasks.length

/** Undoes, newest first, all that was started since `mark`. */
export async function cleanUp(mark = 0): Promise<void> {
  for (const task of tasks.splice(mark).reverse()) await task()
}
