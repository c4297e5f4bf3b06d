import { readFileSync } from 'node:fs'
import path from 'node:path'
import { PROJECT } from '../../harness/processes'

/** The keys and commands that the manual tells operators to allow. */
export const [, DOCUMENTED_ACL] = /^ACL SETUSER \S+ on \S+ (.*)$/m.exec(
  readFileSync(path.join(PROJECT, 'docs/deployment.md'), 'utf8'),
)
