import { client, readNotes } from './client'
import { api, create, element, messageOf } from './page'

async function checked(call: Promise<Response>): Promise<Response> {
  const response = await call
  if (response.ok) return response
  const wait = response.headers.get('Retry-After')
  throw new Error(wait ? `The API asks you to wait ${wait} s.` : `The API answered ${response.status}.`)
}

async function showingProblems(work: () => Promise<void>): Promise<void> {
  element('problem').textContent = ''
  await work().catch((error: unknown) => (element('problem').textContent = messageOf(error)))
}

async function load(): Promise<void> {
  const { userId, notes } = (await (await checked(readNotes())).json()) as { userId: string; notes: string[] }
  element('user').textContent = userId
  element('notes').replaceChildren(...notes.map((note) => create('li', note)))
}

export async function startNotes(): Promise<void> {
  const input = element('note') as HTMLInputElement
  element('note-form').addEventListener('submit', (event) => {
    event.preventDefault()
    void showingProblems(async () => {
      const body = JSON.stringify({ text: input.value })
      await checked(
        client.fetch(`${api}/notes`, {
          method: 'POST',
          headers: { 'Content-Type': 'application/json' },
          body,
        }),
      )
      input.value = ''
      await load()
    })
  })
  await showingProblems(load)
}
