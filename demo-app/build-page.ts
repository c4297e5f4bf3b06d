import { cp } from 'node:fs/promises'
import path from 'node:path'
import { build, stop } from 'esbuild'
import { CLIENT_ID, type Config, MAX_PICTURE_MB } from './config'

export async function buildPage({ root, origins }: Config): Promise<void> {
  await cp(path.join(__dirname, 'public'), root, { recursive: true })
  await build({
    entryPoints: [path.join(__dirname, 'web/main.ts')],
    outfile: path.join(root, 'app.js'),
    bundle: true,
    format: 'esm',
    define: {
      DEMO: JSON.stringify({
        issuer: origins.auth,
        api: origins.api,
        parent: CLIENT_ID,
        maxPictureMb: MAX_PICTURE_MB,
      }),
    },
  })
  await stop()
}
