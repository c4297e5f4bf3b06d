import type { ServerResponse } from 'node:http'

/** The response's `Vary` with `names`, a comma-separated list, added to whatever it already holds. */
export function varyWith(res: ServerResponse, names: string): string {
  const earlier = res.getHeader('Vary')?.toString()
  if (!earlier) return names
  const present = earlier.toLowerCase().split(/\s*,\s*/)
  if (present.includes('*')) return earlier
  return [earlier, ...names.split(', ').filter((name) => !present.includes(name.toLowerCase()))].join(', ')
}

export function addVary(res: ServerResponse, names: string): void {
  res.setHeader('Vary', varyWith(res, names))
}
