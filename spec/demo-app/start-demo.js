import { onCleanup } from '../../harness/cleanup'
import { freePort, until } from '../../harness/loopback'
import { startScript } from '../../harness/processes'

export async function startDemo(env) {
  const ports = { PORT: await freePort(), AUTH_PORT: await freePort(), API_PORT: await freePort() }
  const demo = startScript('demo-app/main.ts', { ...ports, REDIS_URL: '', ...env })
  onCleanup(() => demo.kill('SIGTERM'))
  async function url() {
    // On Redis it compiles itself in four processes, which takes a busy machine a while.
    await until(() => demo.child.exitCode !== null || demo.output().includes('Open '), 150_000)
    return (await demo.printed(/Open (\S+)/))[1]
  }
  return { ...demo, url }
}
