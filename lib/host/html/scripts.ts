// Finds the script in a page of the build, so that the CSP can allow that and nothing else.
//
// A tag gets the response's nonce where it can. That costs no header space, and passes on to what the script
// imports. What cannot carry a nonce is allowed by the hash of its text.
import { unescape } from 'node:querystring'
import { ErrorCodes } from 'parse5'
import { attributeOf, type Element, elementsOf, metaHeader, parseHtml, textOf } from './tree'

/** A stretch of the page that a nonce attribute replaces. It is empty where the tag had none. */
export interface Span {
  start: number
  end: number
}

/** The texts of the script that has to be allowed by hash. */
export interface InlineCode {
  elements: Set<string>
  handlers: Set<string>
  /** `javascript:` URLs. */
  urls: Set<string>
}

export interface PageScripts {
  nonceSpans: Span[]
  /** What needs a hash once the tags have their nonces. */
  code: InlineCode
  /** What needs a hash if no tag gets a nonce. Not set if the page cannot do without. */
  codeWithoutNonces?: InlineCode
}

// Browsers treat any other type as data.
const RUNNABLE_TYPE =
  /^(|module|importmap|speculationrules|(text|application)\/(x-)?(java|ecma|j|live)script[\d.]*)$/i

const URL_ATTRIBUTES = ['href', 'src']
const OWN_ORIGIN = 'https://own.invalid'
const MAX_SRCDOC_DEPTH = 4
/** About as many as fit in the header. */
const MAX_HASHES_FOR_NONCES = 20

const isScript = (element: Element): boolean =>
  element.tagName === 'script' && RUNNABLE_TYPE.test(attributeOf(element, 'type')?.trim() ?? '')

/** A preloaded module imports with the nonce of its link, and not that of the script which later runs it. */
const isModulePreload = (element: Element): boolean =>
  element.tagName === 'link' && /(^|\s)modulepreload(\s|$)/i.test(attributeOf(element, 'rel') ?? '')

/** SVG's script element names its file in `href`. */
const sourceOf = (script: Element): string | undefined =>
  attributeOf(script, script.namespaceURI.endsWith('/svg') ? 'href' : 'src')

const resolve = (url: string): URL | undefined =>
  URL.canParse(url, OWN_ORIGIN) ? new URL(url, OWN_ORIGIN) : undefined

/** Another origin's script is not in the build, so naming it in a page is not enough to allow it. */
function isInBuild(script: Element): boolean {
  const source = sourceOf(script) ?? ''
  const url = resolve(source)
  // `https:host` is relative only on an https page.
  return url?.protocol === 'data:' || (url?.origin === OWN_ORIGIN && !URL.canParse(source))
}

function addAttributeCode({ attrs }: Element, code: InlineCode): void {
  for (const { name, value } of attrs) {
    if (/^on[a-z]+$/.test(name) && value) code.handlers.add(value)
    const url = URL_ATTRIBUTES.includes(name) ? resolve(value) : undefined
    if (url?.protocol !== 'javascript:') continue
    // The standard hashes the URL as it is, and Chromium hashes it decoded.
    code.urls.add(url.href).add(unescape(url.href))
  }
}

/** Collects the code that needs a hash. `takeNonce` says whether a tag could be given the nonce instead. */
function collect(
  elements: Element[],
  code: InlineCode,
  takeNonce: (tag: Element) => boolean,
  depth = 0,
): void {
  for (const element of elements) {
    addAttributeCode(element, code)
    if (isModulePreload(element)) takeNonce(element)
    if (isScript(element) && isInBuild(element) && !takeNonce(element) && sourceOf(element) === undefined) {
      code.elements.add(textOf(element))
    }
    // Such a frame inherits the page's policy.
    const srcdoc = element.tagName === 'iframe' && depth < MAX_SRCDOC_DEPTH && attributeOf(element, 'srcdoc')
    if (srcdoc) collect(elementsOf(parseHtml(srcdoc)), code, () => false, depth + 1)
  }
}

/** Unlike a nonce, a hash allows neither a `data:` script nor an import from another origin. */
function needsNonce(script: Element): boolean {
  const source = sourceOf(script)
  if (source !== undefined) return resolve(source)?.protocol === 'data:'
  const isImportMap = attributeOf(script, 'type')?.trim().toLowerCase() === 'importmap'
  return (isImportMap ? /:\s*"([a-z]+:|\\?\/\\?\/)/i : /\bimport\b/).test(textOf(script))
}

export const countOf = ({ elements, handlers, urls }: InlineCode): number =>
  elements.size + handlers.size + urls.size

function withoutNonces(elements: Element[], code: InlineCode): InlineCode | undefined {
  const scripts = elements.filter((element) => isScript(element) && isInBuild(element))
  const texts = scripts.filter((script) => sourceOf(script) === undefined).map(textOf)
  const all = { ...code, elements: new Set([...code.elements, ...texts]) }
  return countOf(all) > MAX_HASHES_FOR_NONCES || scripts.some(needsNonce) ? undefined : all
}

export function findScripts(html: string): PageScripts {
  const repeatedAttributes: number[] = []
  const elements = elementsOf(
    parseHtml(html, ({ code, startOffset }) => {
      if (code === ErrorCodes.duplicateAttribute) repeatedAttributes.push(startOffset)
    }),
  )
  const ownPolicy = elements.flatMap((element) => metaHeader(element, 'content-security-policy') ?? []).join()
  const nonceSpans: Span[] = []

  function takeNonce(element: Element): boolean {
    const { startTag, attrs } = element.sourceCodeLocation ?? {}
    if (!startTag) return false
    const { startOffset, endOffset } = startTag
    // The page's own policy would block a tag that lost the nonce which it names.
    const ownNonce = attributeOf(element, 'nonce')
    if (ownNonce && ownPolicy.includes(`'nonce-${ownNonce}'`)) return false
    // Browsers ignore the nonce of a tag that looks as if it had swallowed another.
    if (element.attrs.some(({ name, value }) => /<(script|style|link)/i.test(`${name} ${value}`)))
      return false
    if (repeatedAttributes.some((offset) => offset > startOffset && offset < endOffset)) return false

    const afterName = startOffset + '<'.length + element.tagName.length
    nonceSpans.push({
      start: attrs?.nonce?.startOffset ?? afterName,
      end: attrs?.nonce?.endOffset ?? afterName,
    })
    return true
  }

  const code: InlineCode = { elements: new Set(), handlers: new Set(), urls: new Set() }
  collect(elements, code, takeNonce)
  return { nonceSpans, code, codeWithoutNonces: withoutNonces(elements, code) }
}
