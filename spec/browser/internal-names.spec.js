import { execFileSync } from 'node:child_process'
import { folderWith } from '../../harness/loopback'
import { PROJECT } from '../../harness/processes'

const SOURCE = `
  /** @internal */
  interface Lane { own: 1; alsoStored: 1; href: 1; alsoSent: 1; alsoParsed: 1; asString: 1; untyped: 1 }
  interface Stored { alsoStored: 1; onlyStored: 1 }

  export function use(lane: Lane, fields: Record<string, string>, value: any): Partial<Lane> {
    const { own } = lane
    const { alsoParsed } = fields
    JSON.stringify({ alsoSent: location.href + alsoParsed, has: 'asString' in lane, other: value.untyped })
    return { own }
  }`

it("shortens a property's name only if nothing outside the bundle can know it", () => {
  const script = `import { internalNames } from './scripts/internal-names.mjs'
    console.log(JSON.stringify(internalNames(process.argv[1])))`
  const entry = `${folderWith({ 'entry.ts': SOURCE })}/entry.ts`
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', script, entry], {
    cwd: PROJECT,
  })
  expect(JSON.parse(output)).toEqual(['own'])
})
