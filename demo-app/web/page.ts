// The build fills this in.
declare const DEMO: { issuer: string; api: string; parent: string }
export const { issuer, api, parent } = DEMO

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
