import { INFO, script } from './script'

/** Each is '' where scripts may not call INFO. */
export interface ServerFacts {
  runId: string
  evictionPolicy: string
}

export const serverFacts = script({
  flags: 'no-writes',
  body: `${INFO}
local function decide()
  return { runId = info('server', 'run_id'), evictionPolicy = info('memory', 'maxmemory_policy') }
end`,
})
