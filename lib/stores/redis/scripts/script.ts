import { hash } from 'node:crypto'

export interface Script {
  source: string
  sha: string
}

interface Parts {
  /** Redis's script flags. Without one, a script is refused whole once `maxmemory` is reached. */
  flags?: 'allow-oom' | 'no-writes'
  /** Lua that defines `decide(call)`, and may add functions to `finishers`. */
  body: string
}

/**
 * Every script decides a batch of calls, in order, at one instant of Redis's clock.
 * ARGV[1] is the deadline and ARGV[2] the calls, as JSON. A call names its keys by their index in KEYS.
 */
export function script({ flags, body }: Parts): Script {
  const source = `#!lua${flags ? ` flags=${flags}` : ''}
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local finishers = {}

-- Never brings an expiry forward.
local function keepUntil(key, expiresAt)
  if redis.call('PEXPIRETIME', key) < expiresAt then redis.call('PEXPIREAT', key, expiresAt) end
end
${body}
-- The caller has answered 503 by now, so nothing may be spent or charged.
if now > tonumber(ARGV[1]) then return cjson.encode({ now = now }) end

local results = {}
for index, call in ipairs(cjson.decode(ARGV[2])) do results[index] = decide(call) end
for _, finish in ipairs(finishers) do finish() end
return cjson.encode({ now = now, results = results })
`
  return { source, sha: hash('sha1', source) }
}

/** Defines `info(section, field)`, which is '' where an ACL forbids INFO. */
export const INFO = `
local function info(section, field)
  local reply = redis.pcall('INFO', section)
  return type(reply) == 'string' and string.match(reply, field .. ':(%S+)') or ''
end`
