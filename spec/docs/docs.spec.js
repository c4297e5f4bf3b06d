import { existsSync, readdirSync, readFileSync } from 'node:fs'
import path from 'node:path'
import { PROJECT } from '../../harness/processes'

const read = (file) => readFileSync(path.resolve(PROJECT, file), 'utf8')
const docs = readdirSync(path.join(PROJECT, 'docs'), { recursive: true }).map((name) =>
  path.join('docs', name),
)
const pages = ['README.md', 'CHANGELOG.md', 'SECURITY.md', ...docs.filter((name) => name.endsWith('.md'))]

it('shows every example file, exactly as it is tested', () => {
  const blocks = pages.flatMap((page) => [
    ...read(page).matchAll(/<!-- source: (\S+) -->\s+```\w*\n(.*?)```/gs),
  ])
  const examples = docs.filter((name) => /\.(tsx?|m[jt]s|html|ejs|conf)$/.test(name))
  for (const [, file, code] of blocks) expect({ file, code }).toEqual({ file, code: read(file) })
  expect(new Set(blocks.map(([, file]) => file))).toEqual(new Set(examples))
})

it('has no link that is broken, in the repository or in the installed package', () => {
  const anchorsOf = (file) =>
    [...read(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const links = pages.flatMap((page) =>
    [
      ...read(page)
        .replace(/```.*?```/gs, '')
        .matchAll(/\]\(([^)#]*)(?:#([^)]*))?\)/g),
    ].map(([link, target, anchor]) => ({
      link: `${page} ${link}`,
      file: path.resolve(PROJECT, target ? path.join(path.dirname(page), target) : page),
      anchor,
    })),
  )
  expect(links.length).toBeGreaterThan(20)
  // npm adds these two to every package.
  const packed = [...JSON.parse(read('package.json')).files, 'README.md', 'LICENSE']
  const isPacked = (file) => packed.includes(path.relative(PROJECT, file).split(path.sep)[0])
  const leadsThere = ({ file, anchor }) =>
    existsSync(file) && isPacked(file) && (!anchor || anchorsOf(file).includes(anchor))
  expect(links.filter((link) => !leadsThere(link)).map(({ link }) => link)).toEqual([])
})

it('links to every page from the README', () => {
  expect(pages.filter((page) => page !== 'README.md' && !read('README.md').includes(`](${page}`))).toEqual([])
})

it('lists every warning', () => {
  const source = readdirSync(path.join(PROJECT, 'lib'), { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => read(path.join('lib', name)))
    .join('')
  const codesIn = (text, pattern) => new Set([...text.matchAll(pattern)].map(([, code]) => code))
  expect(codesIn(read('docs/errors.md'), /`SPA_GUARD_(\w+)`/g)).toEqual(
    codesIn(source, /warnOnce\([^,]+,\s*'([A-Z_]+)'/g),
  )
})

it('follows a login and a call through files that exist', () => {
  const files = [...read('docs/architecture.md').matchAll(/`(\w+\/[\w/-]+\.ts)`/g)].map(([, file]) => file)
  expect(files.length).toBeGreaterThan(20)
  expect(files.filter((file) => !existsSync(path.join(PROJECT, 'lib', file)))).toEqual([])
})
