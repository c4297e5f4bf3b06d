import type { LiveLogin } from 'express-spa-guard'
import { checked, client } from './client'
import { api, attempt, create, element } from './page'

/** The latest login of a session. */
type Device = LiveLogin & { isCurrent: boolean }

// Each browser also names those that it descends from, so the order matters.
const BROWSERS = { Edg: 'Edge', Firefox: 'Firefox', Chrome: 'Chrome', Safari: 'Safari' }
const SYSTEMS = { Android: 'Android', iPhone: 'iPhone', Windows: 'Windows', Mac: 'a Mac', Linux: 'Linux' }

let latestLoad = 0

function nameOf(userAgent: string): string {
  const [browser, system] = [BROWSERS, SYSTEMS].map(
    (names) => Object.entries(names).find(([mark]) => userAgent.includes(mark))?.[1],
  )
  return (browser ?? 'A program') + (system ? ` on ${system}` : '')
}

function entryFor({ browser, refreshedAt, isCurrent }: Device): HTMLElement {
  const entry = create('li', nameOf(browser ?? ''), 'row')
  entry.append(
    create('small', isCurrent ? 'this device' : `seen ${new Date(refreshedAt).toLocaleTimeString()}`),
  )
  return entry
}

export function clearDevices(): void {
  latestLoad++
  element('devices').replaceChildren()
}

export async function loadDevices(): Promise<void> {
  const load = ++latestLoad
  const devices = (await (await checked(client.fetch(`${api}/devices`))).json()) as Device[]
  // Answers can overtake each other, and the user may have gone.
  if (load === latestLoad) element('devices').replaceChildren(...devices.map(entryFor))
}

export function wireDevices(): void {
  element('sign-out-others').addEventListener('click', () =>
    attempt(async () => {
      await checked(client.fetch(`${api}/devices/others`, { method: 'DELETE' }))
      await loadDevices()
    }),
  )
}
