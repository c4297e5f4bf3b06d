import { client } from './client'
import { api, create, element } from './page'
import { type Claims, tapped } from './wiretap'

let generation = 0
let nextReading: ReturnType<typeof setTimeout> | undefined

export function showToken({ gen, lane, pos }: Claims): void {
  if (gen < generation) return
  generation = gen
  element('generation').textContent = `generation ${gen}`
  element('login-id').textContent = tapped.loginId

  const lanes = element('lanes')
  while (lanes.children.length <= lane) lanes.append(create('li'))
  const cell = lanes.children[lane] as HTMLElement
  cell.replaceChildren(create('small', `lane ${lane + 1}`), create('b', String(pos)))
  if (!matchMedia('(prefers-reduced-motion)').matches) cell.animate([{ background: 'var(--flash)' }, {}], 700)
}

export function showQuotas(headers: Headers): void {
  const read = (header: string, quota: string, key: string): number =>
    Number(new RegExp(`"${quota}";[^,]*?\\b${key}=(\\d+)`).exec(headers.get(header) ?? '')?.[1])

  let inUse = 0
  for (const quota of ['user', 'client']) {
    const max = read('RateLimit-Policy', quota, 'q')
    const value = max - read('RateLimit', quota, 'r')
    Object.assign(element(`${quota}-meter`), { max, high: max * 0.8, value })
    element(`${quota}-count`).textContent = `${value} of ${max} in ${read('RateLimit-Policy', quota, 'w')} s`
    inUse += value
  }

  // A call that costs nothing keeps the meters true as they empty.
  clearTimeout(nextReading)
  if (inUse === 0) return
  nextReading = setTimeout(
    () => void client.fetch(`${api}/quotas`).catch(() => undefined),
    read('RateLimit', 'client', 't') * 1000,
  )
}
