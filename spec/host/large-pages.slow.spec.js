import { folderWith } from '../../harness/loopback'
import { run } from '../../harness/processes'

// An eighth of the largest page, with an eighth of 256 MB beside what Node and the hashes of one page take.
// Were the time to grow with the square of the size, this would run for hours.
it('serves a page of any shape in a small heap, and finds the script at its end', async () => {
  const node = ['--max-old-space-size=96', '--no-warnings', '--import', 'tsx']
  const script = ['spec/host/fixtures/serve-shapes.ts', folderWith(), `${4 * 1024 * 1024}`]
  const output = await run(process.execPath, [...node, ...script])
  const results = output.trim().split('\n').map(JSON.parse)
  expect(results).toHaveLength(15)
  expect(results.filter(({ hasNonce }) => !hasNonce)).toEqual([])
}, 180_000)
