// A twin is a compressed copy that the build left beside a file, such as app.js.br beside app.js.
import { createHash } from 'node:crypto'
import { createReadStream, type Stats } from 'node:fs'
import { lstat } from 'node:fs/promises'
import { pipeline } from 'node:stream/promises'
import { createBrotliDecompress, createGunzip } from 'node:zlib'

// The better compression comes first.
const FORMATS = [
  { encoding: 'br', ending: '.br', decompressor: createBrotliDecompress },
  { encoding: 'gzip', ending: '.gz', decompressor: createGunzip },
]

// Copying a build can leave a twin a moment older than its file, and some tools round times down.
const CLOCK_SLACK_MS = 2000

/** Bytes on disk that can answer for a file: its own, or a twin's. */
export interface Variant {
  realPath: string
  stats: Stats
  /** The `Content-Encoding` of a twin. */
  encoding?: string
}

type Candidate = Variant & (typeof FORMATS)[number]

/** What lies beside a file under a twin's name. Links are left out, since they could lead out of root. */
export async function twinCandidates(file: string): Promise<Candidate[]> {
  const found = await Promise.all(FORMATS.map(({ ending }) => lstat(file + ending).catch(() => undefined)))
  return FORMATS.flatMap((format, index) => {
    const stats = found[index]
    return stats?.isFile() ? { ...format, realPath: file + format.ending, stats } : []
  })
}

/** Gives up on more than `size` bytes, since a small twin can expand without end. */
async function digestOf(chunks: AsyncIterable<Buffer>, size: number): Promise<string> {
  const hash = createHash('sha256')
  let length = 0
  for await (const chunk of chunks) {
    length += chunk.length
    if (length > size) throw new RangeError('Longer than the file')
    hash.update(chunk)
  }
  return hash.digest('hex')
}

/** Keeps the candidates that hold exactly the file. Times alone cannot tell, since many deployments reset them. */
export async function trueTwins({ realPath, stats }: Variant, candidates: Candidate[]): Promise<Variant[]> {
  const recent = candidates.filter((twin) => twin.stats.mtimeMs > stats.mtimeMs - CLOCK_SLACK_MS)
  if (recent.length === 0) return []
  const digest = (chunks: AsyncIterable<Buffer>): Promise<string> => digestOf(chunks, stats.size)
  const [expected, ...actual] = await Promise.all(
    [
      digest(createReadStream(realPath)),
      ...recent.map((twin) => pipeline(createReadStream(twin.realPath), twin.decompressor(), digest)),
    ].map((pending) => pending.catch(() => undefined)),
  )
  return expected ? recent.filter((_, index) => actual[index] === expected) : []
}

/** The twin that an `Accept-Encoding` header likes best, if it likes any. */
export function preferredTwin(twins: Variant[], acceptEncoding = ''): Variant | undefined {
  const weights = new Map<string | undefined, number>()
  for (const entry of acceptEncoding.toLowerCase().split(',')) {
    const [coding = '', weight = '1'] = entry.split(/;\s*q=/)
    weights.set(coding.trim(), Number(weight))
  }
  let best: Variant | undefined
  let bestWeight = 0
  for (const twin of twins) {
    const weight = weights.get(twin.encoding) ?? weights.get('*') ?? 0
    if (weight > bestWeight) [best, bestWeight] = [twin, weight]
  }
  return bestWeight >= (weights.get('identity') ?? 0) ? best : undefined
}
