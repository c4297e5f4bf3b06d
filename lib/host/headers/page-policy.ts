// Widens a Content Security Policy by just enough to run the script that is in one page.
import { hash } from 'node:crypto'
import type { InlineCode } from '../html/scripts'

/** With the other headers, and room for the app's own, this stays within a proxy's usual 4 kB. */
const MAX_HEADER_LENGTH = 2048

// Which directive decides, in the order that browsers look.
const FOR_ELEMENTS = ['script-src-elem', 'script-src', 'default-src']
const FOR_HANDLERS = ['script-src-attr', 'script-src', 'default-src']

const HEADER_ONLY = ['frame-ancestors', 'report-uri', 'sandbox']

type Directives = Map<string, string[]>

export interface PagePolicy {
  header: string
  /** The whole policy, if it is too long for the header. The header then leaves script to it. */
  meta?: string
}

export interface PolicyRules {
  /** `script-src-attr 'none'` is helmet's default, and not something that the application asked for. */
  mayAllowHandlers: boolean
  /** Browsers take a report-only policy from a header alone. */
  mayUseMeta: boolean
}

function parse(policy: string): Directives {
  const directives = policy.split(';').map((directive) => directive.trim().split(/\s+/))
  return new Map(directives.map(([name = '', ...sources]) => [name.toLowerCase(), sources]))
}

const serialize = (directives: Directives, without: string[] = []): string =>
  [...directives]
    .filter(([name]) => !without.includes(name))
    .map(([name, sources]) => [name, ...sources].join(' '))
    .join(';')

/** A nonce or a hash would switch `'unsafe-inline'` off. */
const allowsAllInline = (sources: string[]): boolean =>
  sources.includes("'unsafe-inline'") &&
  !sources.some((source) => /^'(nonce-|sha\d|strict-dynamic)/.test(source))

/** Adds to the sources that are in force, under the name `target`, unless they allow all or nothing. */
function allow(directives: Directives, chain: string[], target: string, added: string[]): void {
  const sources = chain.map((name) => directives.get(name)).find(Boolean)
  if (!sources || added.length === 0 || sources.includes("'none'") || allowsAllInline(sources)) return
  directives.set(target, [...new Set([...sources, ...added])])
}

/** `fill` turns a script's text into what the response will hold. */
export function pagePolicy(
  policy: string,
  { code, nonce, fill }: { code: InlineCode; nonce: string; fill: (text: string) => string },
  rules: PolicyRules,
): PagePolicy {
  const hashes = (texts: Set<string>): string[] =>
    Array.from(texts, (text) => `'sha256-${hash('sha256', fill(text), 'base64')}'`)
  const attributeHashes = (texts: Set<string>): string[] =>
    texts.size > 0 ? ["'unsafe-hashes'", ...hashes(texts)] : []

  const directives = parse(policy)
  const forElements = directives.has('script-src-elem') ? 'script-src-elem' : 'script-src'
  allow(directives, FOR_ELEMENTS, forElements, [`'nonce-${nonce}'`])
  const withoutHashes = serialize(directives)

  if (rules.mayAllowHandlers && code.handlers.size > 0) directives.set('script-src-attr', [])
  allow(directives, FOR_HANDLERS, 'script-src-attr', attributeHashes(code.handlers))
  allow(directives, FOR_ELEMENTS, forElements, [...hashes(code.elements), ...attributeHashes(code.urls)])

  const header = serialize(directives)
  if (header.length <= MAX_HEADER_LENGTH || header === withoutHashes) return { header }
  if (!rules.mayUseMeta) return { header: withoutHashes }
  return {
    header: serialize(directives, [...FOR_ELEMENTS, ...FOR_HANDLERS]),
    meta: serialize(directives, HEADER_ONLY),
  }
}
