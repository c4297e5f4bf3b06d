import { readFile } from 'node:fs/promises'
import path from 'node:path'
import type { Request, Response } from 'express'
import { LRUCache } from 'lru-cache'
import { DAY } from '../../common/time'
import { varyWith } from '../../http/vary'
import type { PathList } from '../path-list'
import { isHashedName } from './hashed-names'
import { MEBIBYTE, type StaticFile } from './site-files'
import { preferredTwin, type Variant } from './twins'

const MAX_KEPT_FILE_BYTES = 2 * MEBIBYTE
const MAX_KEPT_BYTES = 64 * MEBIBYTE

const IMMUTABLE = `public, max-age=${(365 * DAY) / 1000}, immutable`

// Apple requires JSON's type for a name that has no ending.
const JSON_BY_NAME = 'apple-app-site-association'

interface Settings {
  assetMaxAgeMs: number | undefined
  immutableFiles: PathList | undefined
}

/** A name is judged by its looks only where the application has said nothing about caching. */
function cacheControlOf(sitePath: string, { immutableFiles, assetMaxAgeMs }: Settings): string {
  const isImmutable = immutableFiles?.(sitePath) ?? (assetMaxAgeMs === undefined && isHashedName(sitePath))
  return isImmutable ? IMMUTABLE : `public, max-age=${Math.floor((assetMaxAgeMs ?? 0) / 1000)}`
}

/** The headers of one version of a file. */
interface Description {
  contentType: string
  cacheControl: string
  lastModified: string
  etag: string
}

const hasRareConditions = ({ headers }: Request): boolean =>
  (headers.range ?? headers['if-match'] ?? headers['if-unmodified-since']) !== undefined

function setUnlessSet(res: Response, name: string, value: string): void {
  if (!res.hasHeader(name)) res.setHeader(name, value)
}

/** Sends the files that have nothing to render. Small ones come from memory, and Express streams the rest. */
export class FileSender {
  // A file that changes gets new variants, so neither table can go stale.
  readonly #descriptions = new WeakMap<Variant, Description>()
  readonly #bodies = new LRUCache<Variant, Promise<Buffer>>({ max: 10_000, maxSize: MAX_KEPT_BYTES })

  constructor(private readonly settings: Settings) {}

  async send(req: Request, res: Response, file: StaticFile): Promise<void> {
    const isPlainRequest = !hasRareConditions(req)
    const hasTwins = file.twins.length > 0
    const twin = hasTwins && isPlainRequest && preferredTwin(file.twins, req.headers['accept-encoding'])
    const variant = twin || file.original
    const isKept = isPlainRequest && variant.stats.size <= MAX_KEPT_FILE_BYTES
    // Before any header is set, so that the answer to a failed read is not cached as the file.
    const body = isKept ? await this.#read(variant) : undefined
    if (res.headersSent) return

    if (hasTwins) res.setHeader('Vary', varyWith(res, 'Accept-Encoding'))
    const { contentType, cacheControl, lastModified, etag } = this.#describe(res, file, variant)
    const headers: Record<string, string> = {}
    if (!res.hasHeader('Cache-Control')) headers['Cache-Control'] = cacheControl
    if (!res.hasHeader('Content-Type')) headers['Content-Type'] = contentType
    if (variant.encoding) headers['Content-Encoding'] = variant.encoding
    // We have checked all below root. Folders above it may start with a dot.
    if (!body) return res.sendFile(variant.realPath, { dotfiles: 'allow', headers })

    setUnlessSet(res, 'Accept-Ranges', 'bytes')
    setUnlessSet(res, 'Last-Modified', lastModified)
    if (req.app.enabled('etag')) setUnlessSet(res, 'ETag', etag)
    if (req.fresh) {
      setUnlessSet(res, 'Cache-Control', cacheControl)
      res.writeHead(304).end()
      return
    }
    res.writeHead(res.statusCode, { ...headers, 'Content-Length': body.length })
    res.end(req.method === 'HEAD' ? undefined : body)
  }

  #read(variant: Variant): Promise<Buffer> {
    let body = this.#bodies.get(variant)
    if (!body) {
      body = readFile(variant.realPath)
      body.catch(() => this.#bodies.delete(variant))
      this.#bodies.set(variant, body, { size: variant.stats.size + 1 })
    }
    return body
  }

  #describe(res: Response, file: StaticFile, variant: Variant): Description {
    let description = this.#descriptions.get(variant)
    if (!description) {
      const { size, mtime } = variant.stats
      description = {
        contentType: contentTypeOf(res, file.original.realPath),
        cacheControl: cacheControlOf(file.sitePath, this.settings),
        lastModified: mtime.toUTCString(),
        // As Express makes it, so that a validator holds whichever of us sends the file.
        etag: `W/"${size.toString(16)}-${mtime.getTime().toString(16)}"`,
      }
      this.#descriptions.set(variant, description)
    }
    return description
  }
}

/** Express knows the types, and tells them only by setting the header. */
function contentTypeOf(res: Response, file: string): string {
  const earlier = res.getHeader('Content-Type')
  res.type(path.basename(file) === JSON_BY_NAME ? 'json' : path.extname(file) || 'bin')
  const contentType = String(res.getHeader('Content-Type'))
  if (earlier === undefined) res.removeHeader('Content-Type')
  else res.setHeader('Content-Type', earlier)
  return contentType
}
