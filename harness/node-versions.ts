import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import path from 'node:path'
import { PROJECT, run } from './processes'

const CACHE = path.join(PROJECT, 'node_modules/.cache/node-versions')

/** The path of a Node binary, such as version `24` or `20.19.0`. The npm registry supplies it, once. */
export async function nodeBinary(version: string): Promise<string> {
  const folder = path.join(CACHE, version)
  const binary = path.join(folder, 'node_modules/node/bin/node')
  if (existsSync(binary)) return binary

  // Installed aside and then moved, since another process may be doing the same.
  mkdirSync(CACHE, { recursive: true })
  const staging = mkdtempSync(`${folder}-`)
  try {
    writeFileSync(path.join(staging, 'package.json'), '{}')
    await run('npm', ['install', '--prefer-offline', `node@${version}`], { cwd: staging })
    if (!existsSync(binary)) renameSync(staging, folder)
  } finally {
    rmSync(staging, { recursive: true, force: true })
  }
  return binary
}
