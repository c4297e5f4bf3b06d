// parse5 follows the HTML standard to the letter, so it is the judge of what our scanner finds.
import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { parse } from 'parse5'
import { charactersIn } from '../../lib/host/html/encodings'
import { markupOf } from '../../lib/host/html/markup'
import { findScripts } from '../../lib/host/html/scripts'

const elementsOf = (node) =>
  (node.content ?? node).childNodes
    .filter(({ tagName }) => tagName)
    .flatMap((each) => [each, ...elementsOf(each)])
const hashOf = (text) => `'sha256-${createHash('sha256').update(text).digest('base64')}'`
const sorted = (values) => [...new Set(values)].sort()

function expectSameScripts(html) {
  const elements = elementsOf(parse(html, { sourceCodeLocationInfo: true }))
  const scripts = [...markupOf(html)].filter(({ kind, name }) => kind === 'start-tag' && name === 'script')
  expect(sorted(scripts.map(({ start, end }) => `${start}-${end}`))).toEqual(
    sorted(
      elements
        .filter(({ tagName }) => tagName === 'script')
        .map(({ sourceCodeLocation: { startTag } }) => `${startTag.startOffset}-${startTag.endOffset}`),
    ),
  )
  return elements
}

const joined = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 16, size: 'max' }).map((each) => each.join(''))
const holds = (arbitrary, check) =>
  fc.assert(
    fc.property(arbitrary, (html) => void check(html)),
    { seed: 21, numRuns: 300 },
  )

const SCRIPTS = ['<script>', '<SCRIPT\n', '</script>', '</script ', '<script>a</script>', '<script/>']

it('finds the scripts that a browser does, among comments, quotes and text that is not markup', () => {
  const comments = ['<!--', '-->', '--!>', '<!-->', '<!--->', '-', '<!', '<?', '</', '<![CDATA[', ']]>']
  const tags = ['<p ', '<p a=', '</p ', '<!doctype ', '<', '>', '"', "'", '=', '/', ' ', 'a', '<template>']
  const texts = ['title', 'textarea', 'noscript', 'style', 'iframe', 'xmp'].flatMap((name) => [
    `<${name}>`,
    `</${name}>`,
  ])
  holds(joined(...SCRIPTS, ...SCRIPTS, ...comments, ...tags, ...texts), expectSameScripts)
})

it('finds them in and after SVG and MathML', () => {
  const wrapped = (children, ...names) =>
    fc
      .tuple(fc.constantFrom(...names), children)
      .map(([name, inner]) => `<${name}>${inner}</${name.split(' ')[0]}>`)
  const list = (...kinds) =>
    fc.array(fc.oneof({ maxDepth: 4 }, ...kinds), { maxLength: 3 }).map((each) => each.join(''))
  const { html } = fc.letrec((tie) => ({
    html: list(
      fc.constantFrom(
        '<script>"<script>"</script>',
        '<title><script></title>',
        '<svg/>',
        '<span><svg><g></span>',
      ),
      wrapped(tie('svg'), 'svg'),
      wrapped(wrapped(tie('html'), 'mtext', 'annotation-xml encoding="text/html"'), 'math'),
      wrapped(tie('html'), 'div'),
    ),
    svg: list(
      fc.constantFrom(
        '<title/>',
        '<style/>',
        '<script/>',
        '</path>',
        '<![CDATA[><script>]]>',
        '<script>a</script>',
      ),
      wrapped(tie('svg'), 'g', 'a', 'style', 'svg'),
      wrapped(tie('html'), 'foreignObject', 'desc'),
    ),
  }))
  holds(html, (page) => expectSameScripts(`${page}<svg><p><style><script></style><script></script>`))
})

it('hashes the text that a browser runs', () => {
  const text = joined(
    'a',
    'é',
    '€',
    '\r',
    '\n',
    '\0',
    '&amp;',
    '&amp',
    '&notin',
    '&#x41;',
    '&#128',
    '=',
    ';',
    '&',
    '< ',
  )
  holds(text, (code) => {
    const svgCode = code.replaceAll('\0', '')
    const html = `<p onclick="a${code}"><script>${code}</script><svg><script>${svgCode}<![CDATA[&lt;]]></script>`
    const elements = elementsOf(parse(html))
    const page = { html: Buffer.from(html).toString('latin1'), characters: charactersIn('utf-8') }
    const { handlers, withNonce } = findScripts(page, () => {})
    const texts = elements
      .filter(({ tagName }) => tagName === 'script')
      .map((each) => each.childNodes[0]?.value ?? '')
    expect(handlers.sources({})).toEqual([
      hashOf(elements.find(({ tagName }) => tagName === 'p').attrs[0].value),
    ])
    expect(withNonce.sources({})).toEqual(texts.map(hashOf))
  })
})

it('hashes a long text as it does a short one', () => {
  const page = { html: `<p onclick="${'a&lt;\r\n'.repeat(30_000)}">`, characters: String }
  expect(findScripts(page, () => {}).handlers.sources({})).toEqual([hashOf('a<\n'.repeat(30_000))])
})
