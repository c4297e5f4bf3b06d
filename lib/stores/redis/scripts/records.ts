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

export const registerApp = script({
  body: `
local function decide(call)
  local apps = KEYS[call.apps]
  redis.call('ZREMRANGEBYSCORE', apps, '-inf', now)
  redis.call('ZADD', apps, 'GT', now + call.keepMs, call.app)
  redis.call('PEXPIREAT', apps, redis.call('ZRANGE', apps, -1, -1, 'WITHSCORES')[2])
  return true
end`,
})

export const listApps = script({
  flags: 'no-writes',
  body: `
local function decide(call) return table.concat(redis.call('ZRANGE', KEYS[call.apps], 0, -1), ' ') end`,
})
