import path from 'node:path'
import type { Request } from 'express'
import { splitTarget } from '../http/request-target'
import { CLIENT_ID_GLOBAL, CLIENT_ID_JSON } from '../protocol'
import type { SiteFile, SiteFiles } from './site-files'
import { ID_PLACEHOLDER, scriptTemplate } from './template'

export type Target =
  | Extract<SiteFile, { kind: 'rendered' | 'static' }>
  | { kind: 'redirect'; location: string }
  | { kind: 'malformed' }

// They answer in every folder, so a page finds them by a relative URL wherever the app is mounted.
const ID_FILES = new Map([
  ['client-id.js', scriptTemplate(Buffer.from(`globalThis.${CLIENT_ID_GLOBAL} = "${ID_PLACEHOLDER}";\n`))],
  [CLIENT_ID_JSON, scriptTemplate(Buffer.from(`{"client_id":"${ID_PLACEHOLDER}"}`), 'application/json')],
])

// What builds emit. Any other ending, as in /users/jane.doe, can be part of a route.
const ASSET =
  /\.([cm]?js|css|map|json|wasm|webmanifest|xml|txt|pdf|ico|svg|png|jpe?g|gif|webp|avif|woff2?|[ot]tf|eot|mp[34]|webm|gz|br|zst)$/i

function decodePath(encoded: string): string | undefined {
  try {
    const decoded = decodeURIComponent(encoded)
    return decoded.includes('\0') ? undefined : decoded
  } catch {
    return undefined
  }
}

/** Relative URLs in a folder's page work only if its own URL ends in a slash. */
function toFolder(req: Request): Target {
  const { path: asked, query } = splitTarget(req.originalUrl)
  // Two leading slashes would name another host.
  return { kind: 'redirect', location: `/${asked.replace(/^[/\\]+/, '')}/${query && `?${query}`}` }
}

async function isDeepLink({ headers }: Request, sitePath: string, files: SiteFiles): Promise<boolean> {
  const accept = headers.accept ?? '*/*'
  // Browsers ask for HTML by name when they want a page. Other programs take anything.
  const isBrowser = headers['sec-fetch-dest'] !== undefined
  const asksForPage = accept.includes('text/html') || headers['sec-fetch-dest'] === 'document'
  if (!ASSET.test(sitePath)) return asksForPage || (!isBrowser && accept === '*/*')
  // A person may open a route such as /topics/node.js. In a folder of the build, it is a missing file.
  return asksForPage && !(await files.find(path.posix.dirname(sitePath)))
}

const servable = (file: SiteFile | undefined): Target | undefined =>
  file?.kind === 'rendered' || file?.kind === 'static' ? file : undefined

/** What a GET or HEAD asks for; nothing if it is not ours to answer. */
export async function route(req: Request, files: SiteFiles, index: string): Promise<Target | undefined> {
  const sitePath = decodePath(splitTarget(req.url).path || '/')
  if (sitePath === undefined) return { kind: 'malformed' }
  // Dotfiles and dot segments alike.
  if (/[/\\]\./.test(sitePath)) return undefined

  const name = sitePath.slice(sitePath.lastIndexOf('/') + 1)
  const template = ID_FILES.get(name)
  if (template) return { kind: 'rendered', template }
  if (sitePath === '/' && req.baseUrl && !splitTarget(req.originalUrl).path.endsWith('/'))
    return toFolder(req)

  const file = await files.find(name ? sitePath : sitePath + index)
  if (file && file.kind !== 'directory') return servable(file)
  if (file && name && servable(await files.find(`${sitePath}/${index}`))) return toFolder(req)
  return (await isDeepLink(req, sitePath, files)) ? servable(await files.find(`/${index}`)) : undefined
}
