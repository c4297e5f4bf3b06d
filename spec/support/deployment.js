import { folderWith } from '../../harness/loopback'
import { oauthClient, SECRET } from './oauth'
import { startScript } from '../../harness/processes'

/** A server in its own OS process, with a client for it. `config` is server-process.ts's. */
export async function startServer(config) {
  const settings = { root: folderWith({ 'index.html': 'Shop' }), secret: [SECRET], ...config }
  const running = startScript('harness/server-process.ts', {}, JSON.stringify(settings))
  const [, origin] = await running.printed(/listening (\S+)\n/)
  return {
    ...running,
    ...oauthClient({ host: origin, issuer: origin, api: origin }),
    origin,
    runs: () => running.output().match(/^ran .*$/gm) ?? [],
    alarms: () => running.output().match(/^alarm$/gm) ?? [],
  }
}
