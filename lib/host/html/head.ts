// What the start of a page says. Only that much is parsed, since renderPage does this for every response.
import { attributeOf, childElements, type Element, elementsOf, metaHeader, parseHtml } from './tree'

/** How far browsers look for a declaration of the encoding. */
const PRESCAN_LENGTH = 1024

/**
 * Where a tag becomes the first child of the head: after `<head>` or, in a page without one,
 * after the doctype and `<html>`, where a `<meta>` makes the browser open the head itself.
 */
export function startOfHead(html: string): number {
  for (let length = PRESCAN_LENGTH / 4; ; length *= 4) {
    const isWhole = length >= html.length
    // Half a tag could be read as text, which would end the head.
    const document = parseHtml(isWhole ? html : html.slice(0, html.lastIndexOf('>', length) + 1))
    const [root] = childElements(document) as [Element]
    const sections = childElements(root)
    const headTag = sections[0]?.sourceCodeLocation?.startTag
    if (headTag) return headTag.endOffset

    if (isWhole || sections.some((section) => section.sourceCodeLocation ?? section.childNodes.length > 0)) {
      const doctype = document.childNodes.find((node) => node.nodeName === '#documentType')
      return (root.sourceCodeLocation?.startTag ?? doctype?.sourceCodeLocation)?.endOffset ?? 0
    }
  }
}

function charsetIn(element: Element): string | undefined {
  const label =
    (element.tagName === 'meta' ? attributeOf(element, 'charset') : undefined) ??
    metaHeader(element, 'content-type')?.split(/charset\s*=/i)[1]
  return /^[\s"']*([\w.:-]+)/.exec(label ?? '')?.[1]?.toLowerCase()
}

/** Goes into Content-Type, since our tag may push the declaration beyond where browsers look for it. */
export function declaredCharset(html: string): string | undefined {
  const charset = elementsOf(parseHtml(html.slice(0, PRESCAN_LENGTH)))
    .map(charsetIn)
    .find(Boolean)
  // Had the page been UTF-16, we could not have read that it says so.
  return charset?.startsWith('utf-16') ? 'utf-8' : charset
}
