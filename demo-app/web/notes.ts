import { checked, client, readNotes } from './client'
import { api, attempt, create, element } from './page'
import { showPicture } from './picture'

let latestLoad = 0

export function clearNotes(): void {
  latestLoad++
  element('notes').replaceChildren()
}

export async function loadNotes(): Promise<void> {
  const load = ++latestLoad
  const response = await checked(readNotes())
  const { notes, pictureId } = (await response.json()) as { notes: string[]; pictureId?: string }
  // Answers can overtake each other, and the user may have gone.
  if (load !== latestLoad) return
  element('notes').replaceChildren(...notes.map((note) => create('li', note)))
  await showPicture(pictureId)
}

export function wireNotes(): void {
  const input = element('note') as HTMLInputElement
  element('note-form').addEventListener('submit', (event) => {
    event.preventDefault()
    attempt(async () => {
      const headers = { 'Content-Type': 'application/json' }
      const body = JSON.stringify({ text: input.value })
      await checked(client.fetch(`${api}/notes`, { method: 'POST', headers, body }))
      input.value = ''
      await loadNotes()
    })
  })
}
