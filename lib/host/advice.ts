// Warnings for a host that is set up in a way that is allowed, but is unlikely to be what was meant.
import { existsSync } from 'node:fs'
import path from 'node:path'
import { SECOND } from '../common/time'
import { warnOnce } from '../common/warnings'
import { HEALTH_PATH } from './floods/probes'
import { type HeaderSettings, theirPolicy } from './headers/directives'

interface Settings extends HeaderSettings {
  root: string
  assetMaxAgeMs: number | undefined
}

const POLICY_OPTIONS = ['directives', 'useDefaults', 'reportOnly']

function optionsWithNoEffect({ helmet, connectSrc, assetMaxAgeMs }: Settings): string[] {
  const policy = theirPolicy(helmet)
  const found: string[] = []
  if ('directives' in helmet || Object.keys(policy).some((key) => !POLICY_OPTIONS.includes(key))) {
    found.push('helmet ignores a directive unless it is in helmet.contentSecurityPolicy.directives.')
  }
  const theirs: unknown = policy.directives['connect-src']
  const isMissing = (source: string): boolean =>
    Array.isArray(theirs) && !theirs.includes(source) && !theirs.includes('*')
  if (connectSrc.some(isMissing)) {
    found.push(
      "connectSrc is replaced by the connect-src in helmet's directives. List all in one of the two.",
    )
  }
  if (assetMaxAgeMs && assetMaxAgeMs < SECOND) {
    found.push('assetMaxAgeMs is under a second, which counts as 0. Give it in milliseconds.')
  }
  return found
}

export function adviseOnHost(settings: Settings): void {
  const problems = optionsWithNoEffect(settings)
  if (problems.length > 0) warnOnce(settings, 'HOST_OPTION', `spaHost: ${problems.join(' ')}`)

  if (['package.json', 'node_modules'].every((name) => existsSync(path.join(settings.root, name)))) {
    const fix = 'Set it to the folder of the built app, such as dist.'
    warnOnce(
      settings,
      'ROOT_IS_PROJECT',
      `spaHost: root is a whole project, so anyone can read its source. ${fix}`,
    )
  }
}

/** The page is always there, so such a probe would pass whatever the application's own check has to say. */
export function adviseOnProbedPage(host: object, sitePath: string): void {
  const [ending] = HEALTH_PATH.exec(sitePath) ?? []
  if (!ending) return
  const fix = 'Mount healthCheck() at that path, before spaHost.'
  warnOnce(host, 'PROBE_GOT_PAGE', `a health probe asked for ${ending}, and got the app's page. ${fix}`)
}
