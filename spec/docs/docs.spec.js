import { existsSync, readdirSync, readFileSync } from 'node:fs'
import path from 'node:path'
import { PROJECT } from '../../harness/processes'

const read = (file) => readFileSync(path.resolve(PROJECT, file), 'utf8')
const docs = readdirSync(path.join(PROJECT, 'docs'), { recursive: true }).map((name) =>
  path.join('docs', name),
)
const pages = ['README.md', ...docs.filter((name) => name.endsWith('.md'))]

it('shows every example file, exactly as it is tested', () => {
  const blocks = pages.flatMap((page) => [
    ...read(page).matchAll(/<!-- source: (\S+) -->\s+```\w*\n(.*?)```/gs),
  ])
  const examples = docs.filter((name) => /\.(tsx?|m[jt]s|html|ejs|conf)$/.test(name))
  expect(Object.fromEntries(blocks.map(([, file, code]) => [file, code]))).toEqual(
    Object.fromEntries(examples.map((file) => [file, read(file)])),
  )
})

it('has no broken link', () => {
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
  expect(
    links.filter(({ file, anchor }) => !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor))),
  ).toEqual([])
})
