// How a cache asks whether its copy of a file is still good.
import { createHash, hash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import type { Request } from 'express'
import { MEBIBYTE } from './site-files'
import type { Variant } from './twins'

/** Reading a larger file would keep its first caller waiting too long. */
const MAX_HASHED_BYTES = 128 * MEBIBYTE

/** From the content, since reproducible builds give every version of a file the same time. */
export async function etagOf({ realPath, stats }: Variant, body: Buffer | undefined): Promise<string> {
  if (stats.size > MAX_HASHED_BYTES)
    return `W/"${stats.size.toString(16)}-${stats.mtime.getTime().toString(16)}"`
  if (body) return `"${hash('sha256', body, 'base64url')}"`
  const digest = createHash('sha256')
  for await (const chunk of createReadStream(realPath)) digest.update(chunk as Buffer)
  return `"${digest.digest('base64url')}"`
}

/**
 * A date tells versions apart only if the file's time is when it was written, and was not set afterwards.
 * Even then it must be the same date, since a rollback brings an older one.
 */
export function dropDoubtfulDates({ headers }: Request, { stats }: Variant, lastModified: string): void {
  const isDoubtful = (date: string): boolean => date !== lastModified || stats.mtimeMs !== stats.ctimeMs
  const { 'if-modified-since': since, 'if-range': ifRange } = headers
  if (since && isDoubtful(since)) delete headers['if-modified-since']
  if (ifRange && !ifRange.includes('"') && isDoubtful(String(ifRange))) delete headers.range
}
