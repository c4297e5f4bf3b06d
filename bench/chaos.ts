// Chromium through a proxy that drops, delays, resets and duplicates, with reloads and new tabs.
// CHAOS_SEED varies the run.
import { redisStore } from 'express-spa-guard'
import { clientOf, startRedis } from '../harness/redis'
import { chaosRun } from './support/chaos-run'
import { runBenchmark } from './support/report'

const part = (name: string, dpop: boolean, theftRate: number) => async (): Promise<void> => {
  const store = redisStore({ client: await clientOf((await startRedis()).url) })
  const report = await chaosRun({
    seed: process.env.CHAOS_SEED ?? '1',
    calls: 10_000,
    dpop,
    theftRate,
    store,
  })
  console.log(name, report)
  const { falseAlarms, writesRunTwice, writesMisreported, lateThiefCalls, thiefCalls } = report
  if (falseAlarms + writesRunTwice + writesMisreported + (dpop ? thiefCalls : lateThiefCalls) > 0) {
    throw new Error('A promise was broken')
  }
}

runBenchmark({
  honest: part('No thief', false, 0),
  thief: part('Thieves, Bearer', false, 0.01),
  dpop: part('Thieves, DPoP', true, 0.01),
})
