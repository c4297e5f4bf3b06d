import { type DefaultTreeAdapterTypes as Tree, parse, type ParserOptions } from 'parse5'

export type Element = Tree.Element

type OnError = ParserOptions<never>['onParseError']

/** Parses as a browser does, and notes where in `html` each tag and attribute is. */
export const parseHtml = (html: string, onParseError?: OnError): Tree.Document =>
  parse(html, { sourceCodeLocationInfo: true, onParseError })

export const childElements = (parent: Tree.ParentNode): Element[] =>
  parent.childNodes.filter((node) => 'tagName' in node)

/** Every element, with those inside templates. It does not recurse, since a page can nest deeper than the stack. */
export function elementsOf(document: Tree.Document): Element[] {
  const elements = childElements(document)
  // The loop also visits what it appends.
  for (const element of elements) {
    const parent = 'content' in element ? (element as Tree.Template).content : element
    for (const child of childElements(parent)) elements.push(child)
  }
  return elements
}

export const attributeOf = (element: Element, name: string): string | undefined =>
  element.attrs.find((attribute) => attribute.name === name)?.value

export const textOf = (element: Element): string =>
  element.childNodes.map((node) => ('value' in node ? node.value : '')).join('')

/** The content of a `<meta http-equiv>` that stands for this header. */
export function metaHeader(element: Element, header: string): string | undefined {
  const isThatHeader =
    element.tagName === 'meta' && attributeOf(element, 'http-equiv')?.toLowerCase() === header
  return isThatHeader ? attributeOf(element, 'content') : undefined
}
