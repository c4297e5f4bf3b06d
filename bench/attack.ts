// Honest logins served while the login quota is under attack, with and without our suite.
import { cleanUp } from '../harness/cleanup'
import { attackRun, ATTACKS, DEFENCES } from './support/attack-run'
import { printTable, runBenchmark, whole } from './support/report'

const SCALE = { windowMs: 10_000, honestLogins: 150, pauseMs: 150 }

const percent = (served: number): string => `${Math.floor((100 * served) / SCALE.honestLogins)}%`

runBenchmark({
  async logins() {
    const rows = []
    for (const attack of ATTACKS) {
      for (const defence of DEFENCES) {
        const report = await attackRun({ ...SCALE, attack, defence })
        await cleanUp()
        rows.push({
          Attack: attack,
          Defence: defence,
          'Signed-in users': percent(report.signedInServed),
          'New users': percent(report.newServed),
          "Attacker's logins": `${whole(report.attackerServed)} of ${whole(report.attackerTries)}`,
        })
      }
    }
    printTable('Logins served', rows)
  },
})
