// The build fills this in.
declare const DEMO: { issuer: string; api: string; parent: string; maxPictureMb: number }
export const { issuer, api, parent, maxPictureMb } = DEMO

export function element(id: string): HTMLElement {
  const found = document.getElementById(id)
  if (!found) throw new Error(`The page has no #${id}`)
  return found
}

/** Always as text: notes are whatever people typed. */
export function create(tag: string, text = '', className = ''): HTMLElement {
  return Object.assign(document.createElement(tag), { textContent: text, className })
}

export const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms))

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error))

export function showProblem(error: unknown): void {
  element('problem').textContent = messageOf(error)
}

/** Clears the last problem, and shows this one's if it has any. */
export function attempt(work: () => Promise<unknown>): void {
  element('problem').textContent = ''
  work().catch(showProblem)
}
