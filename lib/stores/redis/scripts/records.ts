import { script } from './script'

export const putRecord = script({
  body: `
local function decide(call)
  redis.call('SET', KEYS[call.record], call.value, 'PX', call.keepMs)
  return true
end`,
})

export const readRecord = script({
  flags: 'no-writes',
  body: `
local function decide(call) return redis.call('GET', KEYS[call.record]) end`,
})

export const deleteRecord = script({
  flags: 'allow-oom',
  body: `
local function decide(call) return redis.call('DEL', KEYS[call.record]) == 1 end`,
})
