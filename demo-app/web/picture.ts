import { checked, client } from './client'
import { api, attempt, element, maxPictureMb } from './page'

let shownId: string | undefined

export function clearPicture(): void {
  shownId = undefined
  element('attachment').hidden = element('upload').hidden = true
  element('thumbnail').removeAttribute('src')
}

/** An `<img>` cannot send a token, so its URL carries a ticket. */
export async function showPicture(id?: string): Promise<void> {
  if (!id || id === shownId) return
  element('thumbnail').setAttribute('src', await client.ticketUrl(`${api}/picture`))
  element('attachment').hidden = false
  shownId = id
}

async function upload(file: File): Promise<void> {
  if (file.size > maxPictureMb * 2 ** 20) throw new Error(`A picture may have up to ${maxPictureMb} MB.`)
  const bar = Object.assign(element('upload'), { hidden: false, value: 0 })
  await checked(
    client.fetch(`${api}/picture`, {
      method: 'PUT',
      body: file,
      onUploadProgress: ({ loaded, total }) => Object.assign(bar, { max: total, value: loaded }),
    }),
  ).catch((error: unknown) => {
    bar.hidden = true
    throw error
  })
}

export function wirePicture(onUploaded: () => Promise<void>): void {
  const input = element('picture') as HTMLInputElement
  input.addEventListener('change', () => {
    const file = input.files?.[0]
    // Emptied afterwards, so that the same file can be chosen again.
    if (file)
      attempt(() =>
        upload(file)
          .then(onUploaded)
          .finally(() => (input.value = '')),
      )
  })
  // A ticket lasts 30 seconds, so this one is asked for at the click.
  element('download').addEventListener('click', () =>
    attempt(async () => location.assign(await client.ticketUrl(`${api}/picture?download`))),
  )
}
