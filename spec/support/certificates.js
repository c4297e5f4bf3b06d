import { readFileSync } from 'node:fs'
import path from 'node:path'
import { folderWith } from '../../harness/loopback'
import { run } from '../../harness/processes'

/** The files of a certificate for loopback, which is its own authority. `pem` is its text. */
export async function selfSigned(name = 'localhost') {
  const folder = folderWith()
  const [cert, key] = ['tls.crt', 'tls.key'].map((file) => path.join(folder, file))
  await run('openssl', [
    ...['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'],
    ...['-keyout', key, '-out', cert, '-subj', `/CN=${name}`],
    ...['-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost'],
  ])
  return { cert, key, pem: readFileSync(cert) }
}
