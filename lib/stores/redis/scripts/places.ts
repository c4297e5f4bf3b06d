// Where a user's logins are kept. The user's hash at the app's home says so, in the field `place`:
// the time until which they may have a login there, and the tag.
import { script } from './script'

const PLACE = `
local function placeOf(user)
  local keptUntil, tag = string.match(redis.call('HGET', user, 'place') or '', '^(%d+) (.*)$')
  return tag, tonumber(keptUntil) or 0
end

local function isSliced(ends) return redis.call('TYPE', ends).ok == 'string' end`

/** Chooses the place for a new login. A user moves only when they have no login, so nothing is ever copied. */
export const placeUser = script({
  body: `${PLACE}
local function decide(call)
  local user, ends = KEYS[call.user], KEYS[call.ends]
  local recorded, keptUntil = placeOf(user)
  local hasLogins = now < keptUntil or (not recorded and redis.call('HEXISTS', user, 'epoch') == 1)
  -- A recent revocation may be meant for this very login, so it opens where that was noted.
  local stays = hasLogins or redis.call('HEXISTS', KEYS[call.list], '*revoked') == 1
  local tag = stays and (recorded or call.home) or call.wanted

  keptUntil = math.max(keptUntil, now + call.keepMs)
  -- At home, the login keeps the hash alive. Once that has expired, the user is free to move.
  if tag ~= call.home or redis.call('EXISTS', user) == 1 then
    redis.call('HSET', user, 'place', string.format('%d %s', keptUntil, tag))
  end
  if tag ~= call.home then
    keepUntil(user, keptUntil)
    -- Version 0.2 would revoke at home alone and report success. A log that it cannot write to makes it fail.
    if not isSliced(ends) then redis.call('SET', ends, 'sliced') end
    keepUntil(ends, keptUntil)
  end
  return tag
end`,
})

export const findUser = script({
  flags: 'no-writes',
  body: `${PLACE}
local function decide(call)
  return { tag = placeOf(KEYS[call.user]) or nil, isSliced = isSliced(KEYS[call.ends]) }
end`,
})
