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

/** Uses each command and library that the other scripts need, on one key, which it removes. Returns Redis's time. */
export const rehearsal = script({
  body: `
local STEPS = {
  { 'SET', 'a', 'PX', 1000 }, { 'GET' }, { 'TYPE' }, { 'EXISTS' }, { 'PTTL' }, { 'PEXPIRETIME' }, { 'PERSIST' }, { 'DEL' },
  { 'HSET', 'a', 1 }, { 'HSETNX', 'a', 1 }, { 'HGET', 'a' }, { 'HMGET', 'a' }, { 'HEXISTS', 'a' }, { 'HLEN' },
  { 'HGETALL' }, { 'HKEYS' }, { 'HVALS' }, { 'HDEL', 'a' },
  { 'ZADD', 'GT', 1, 'a' }, { 'ZSCORE', 'a' }, { 'ZCARD' }, { 'ZRANGE', 0, 1, 'BYSCORE' }, { 'ZREM', 'a' },
  { 'ZREMRANGEBYSCORE', 0, 1 }, { 'ZREMRANGEBYRANK', 0, 1 }, { 'PEXPIRE', 1000 }, { 'PEXPIREAT', now },
}

local function decide(call)
  local key = KEYS[call.key]
  struct.unpack('>I6', struct.pack('>I6', now))
  redis.sha1hex(key)
  redis.call('DEL', key)
  for _, step in ipairs(STEPS) do
    local reply = redis.pcall(step[1], key, unpack(step, 2))
    if type(reply) == 'table' and reply.err then
      redis.call('DEL', key)
      return { failure = step[1] .. ': ' .. reply.err }
    end
  end
  return { now = now }
end`,
})
