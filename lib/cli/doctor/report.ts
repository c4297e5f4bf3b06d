import type { Finding } from './finding'

const checksOf = (findings: Finding[]): string => [...new Set(findings.map(({ check }) => check))].join(', ')

/** The last lines are the ones that a person reads, so they never pass what was not checked. */
function verdict(findings: Finding[]): string[] {
  const lost = checksOf(findings.filter(({ status }) => status === 'lost'))
  const atRisk = checksOf(findings.filter(({ status, unchecked }) => status === 'warning' && !unchecked))
  const unchecked = checksOf(findings.filter(({ unchecked }) => unchecked))
  const lines = [
    lost && `This Redis cannot keep the suite's promises. Fix: ${lost}.`,
    atRisk && `Read the warnings about: ${atRisk}.`,
    unchecked &&
      `Could not check: ${unchecked}. This Redis may be unsafe. Run doctor once as a user who may call CONFIG GET, or compare your host's settings with the fix above.`,
  ].filter(Boolean)
  return lines.length > 0 ? lines : ['Every check passed.']
}

export function describeFindings(findings: Finding[]): string {
  const lines = findings.flatMap(({ check, status, unchecked, found, costs, fix }) => [
    `${(unchecked ? 'unknown' : status).toUpperCase().padEnd(8)} ${check}: ${found}`,
    ...(costs && fix ? [`         Costs: ${costs}.`, `         Fix: ${fix}.`] : []),
  ])
  return [...lines, '', ...verdict(findings)].join('\n')
}
