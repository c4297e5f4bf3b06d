// The recipes for nginx and Varnish, each in the real program.
import { chmodSync, readFileSync } from 'node:fs'
import { get } from 'node:https'
import { connect } from 'node:net'
import { once } from 'node:events'
import path from 'node:path'
import { onCleanup } from '../../harness/cleanup'
import { folderWith, freePort, until } from '../../harness/loopback'
import { PROJECT, start } from '../../harness/processes'
import { selfSigned } from '../support/certificates'

const env = { PATH: `${process.env.PATH}:/usr/sbin` }
const recipe = (name) => readFileSync(path.join(PROJECT, 'docs/recipes', name), 'utf8')

async function untilListening(port, proxy) {
  await until(async () => {
    const socket = connect(port, '127.0.0.1')
    return once(socket, 'connect').finally(() => socket.destroy())
  }, 50_000).catch(() => {
    throw new Error(`The proxy did not start:\n${proxy.output()}`)
  })
}

/** With this test's port, certificate and upstream. Gives a function that makes a GET over TLS. */
export async function startNginx(port, upstream, edit = (text) => text) {
  const { cert, key, pem: ca } = await selfSigned()
  const server = edit(recipe('nginx.conf'))
    .replace('listen 443', `listen 127.0.0.1:${port}`)
    .replace('/etc/ssl/shop.crt', cert)
    .replace('/etc/ssl/shop.key', key)
    .replaceAll('http://127.0.0.1:8080', upstream)
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((kind) => `${kind}_temp_path ${kind};`)
    .join('')
  const folder = folderWith({
    'nginx.conf': `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${temporary} ${server} }`,
  })
  await untilListening(port, start('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], { env }))

  const visit = (headers, localAddress, target = '/') =>
    new Promise((resolve, reject) =>
      get(`https://127.0.0.1:${port}${target}`, { ca, headers, localAddress }, (res) => {
        resolve(res)
        // Later, so that the caller can first listen for what came with the headers.
        setImmediate(() => res.resume())
      }).on('error', reject),
    )
  return Object.assign(visit, { ca })
}

/** Gives its origin. */
export async function startVarnish(upstream, edit = (text) => text) {
  const port = await freePort()
  const folder = folderWith({
    'shop.vcl': edit(recipe('varnish.vcl')).replace('8080', new URL(upstream).port),
  })
  chmodSync(folder, 0o755)
  const varnish = start(
    'varnishd',
    [
      ...['-F', '-j', 'none', '-T', 'none', '-a', `127.0.0.1:${port}`, '-s', 'malloc,1m'],
      ...['-n', path.join(folder, 'work'), '-f', path.join(folder, 'shop.vcl')],
      ...['-p', 'thread_pool_min=10', '-p', 'vsl_space=1m'],
    ],
    { env },
  )
  // Lets it end its worker process.
  onCleanup(() => varnish.kill('SIGTERM'))
  await varnish.printed(/Child starts/)
  await untilListening(port, varnish)
  return `http://127.0.0.1:${port}`
}
