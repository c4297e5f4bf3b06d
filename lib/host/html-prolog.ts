// What may come before a page's content, as the HTML standard tokenizes it.
const SPACE = String.raw`[\t\n\f\r ]`
const ATTRIBUTES = String.raw`(?=${SPACE}|[/>])(?:[^>=]|=${SPACE}*(?:"[^"]*"|'[^']*'|(?!["']|${SPACE}))){0,4096}>`
const COMMENT = String.raw`<!--(?:-?>|[^]*?--!?>)`

const IGNORED = new RegExp(`${SPACE}+|${COMMENT}`, 'y')
const OPENING = new RegExp(String.raw`<\?[^>]*>|<!doctype[^>]*>|<html${ATTRIBUTES}`, 'iy')
const HEAD = new RegExp(`<head${ATTRIBUTES}`, 'iy')

const DECLARED_CHARSET = /<meta[\s/][^>]*?charset\s*=\s*["']?\s*([\w.:-]+)/i
const PRESCAN_LENGTH = 1024

function endOf(pattern: RegExp, html: string, from: number): number | undefined {
  pattern.lastIndex = from
  return pattern.test(html) ? pattern.lastIndex : undefined
}

/**
 * Where a tag becomes the first child of the head: after `<head>` or, in a page without one,
 * after the doctype and `<html>`, where a `<meta>` makes the browser open the head itself.
 */
export function startOfHead(html: string, from: number): number {
  let afterOpening = from
  for (let at: number | undefined = from; at !== undefined;) {
    const afterHead = endOf(HEAD, html, at)
    if (afterHead) return afterHead
    const next = endOf(OPENING, html, at)
    afterOpening = next ?? afterOpening
    at = next ?? endOf(IGNORED, html, at)
  }
  return afterOpening
}

/** Goes into Content-Type, since our tag may push the declaration beyond where browsers look for it. */
export function declaredCharset(html: string): string | undefined {
  const start = html.slice(0, PRESCAN_LENGTH).replace(new RegExp(`${COMMENT}|<!--[^]*`, 'g'), '')
  const charset = DECLARED_CHARSET.exec(start)?.[1]?.toLowerCase()
  // Had the page been UTF-16, we could not have read that it says so.
  return charset?.startsWith('utf-16') ? 'utf-8' : charset
}
