import path from 'node:path'
import { folderWith } from '../../harness/loopback'
import { run } from '../../harness/processes'

/** The package as `npm pack` makes it. It takes dist/ as it is, since other tests are reading it. */
export async function packTarball() {
  const folder = folderWith()
  const output = await run('npm', ['pack', '--silent', '--ignore-scripts', '--pack-destination', folder])
  return path.join(folder, /\S+\.tgz$/m.exec(output)[0])
}

export const install = (cwd, ...packages) =>
  run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...packages], { cwd })
