import { WINDOW_BUCKETS } from '../../charges'
import { CALLER, VERDICT } from './quotas'

/**
 * Decides the API calls that are plain: a live token, and quotas with plenty of room. Nearly all are, and merely
 * defining the full rules costs Redis more than deciding one of these does. It refuses nothing. At the first
 * call that is not plain it stops, having changed nothing of that call, and ./families.ts decides the rest.
 */
export const PLAIN_SPEND = `
-- Returns a window with one more hit, its count before and the time until that falls.
-- If the hit begins a bucket, it also returns how long to keep the key.
local function withHit(stored, windowMs, cost)
  local used, oldest, newest, firstHit = struct.unpack('>I4', stored), 5, #stored - 9, now
  while oldest <= newest do
    local lastHit, count = struct.unpack('>I6I4', stored, oldest)
    if now <= lastHit + windowMs then firstHit = lastHit break end
    used, oldest = used - count, oldest + 10
  end

  local lastHit, count, kept, keepMs = now, cost, #stored, windowMs + windowMs / ${WINDOW_BUCKETS} + 2
  if oldest <= newest then
    local newestHit, newestCount = struct.unpack('>I6I4', stored, newest)
    local slotStart = now * ${WINDOW_BUCKETS} - now * ${WINDOW_BUCKETS} % windowMs
    if slotStart <= newestHit * ${WINDOW_BUCKETS} then
      lastHit, count, kept, keepMs = newestHit > now and newestHit or now, cost + newestCount, newest - 1, nil
    end
  end
  local window = struct.pack('>I4c0I6I4', used + cost, string.sub(stored, oldest, kept), lastHit, count)
  return window, used, firstHit + windowMs - now, keepMs
end

-- The app's window is written once, after the last call.
local appKey, appField, appWindow, appKeepMs

for index = 1, #calls do
  local family, user, _, generation, laneField, position, expiresAt, attempt, charges = unpack(calls[index])
  local own, shared, third = unpack(charges or calls[1][9])
  if not own or own[1] ~= ${CALLER} or own[6] ~= nil or third or now >= expiresAt then break end

  family, user = KEYS[family], KEYS[user]
  local current, epoch, ended, lane = unpack(redis.call('HMGET', family, 'gen', 'epoch', 'ended', laneField))
  local userEpoch, stored = unpack(redis.call('HMGET', user, 'epoch', own[2]))
  if not epoch or epoch ~= userEpoch or ended or tonumber(current) ~= generation then break end
  if lane and position < struct.unpack('>I4', lane) then break end

  local window, used, resetMs, keepMs = withHit(stored or '\\0\\0\\0\\0', own[4], own[5])
  used = used + own[5]
  if used > own[3] then break end

  if shared then
    local key, field, limit, windowMs, cost, _, entry = unpack(shared)
    key = KEYS[key]
    if not key or key == user or entry or (appKey and (key ~= appKey or field ~= appField)) then break end
    local before = appWindow or redis.call('HGET', key, field)
    if not before then break end
    local after, appUsed, appResetMs, keepAppMs = withHit(before, windowMs, cost)
    -- From four fifths on, the crowd rule has a say.
    if appUsed * 5 >= limit * 4 or appUsed + cost > limit then break end
    appKey, appField, appWindow, appKeepMs = key, field, after, appKeepMs or keepAppMs
    results[index] = string.format('${VERDICT.fits} %d %d ${VERDICT.fits} %d %d ', used, resetMs, appUsed + cost, appResetMs)
  else
    results[index] = string.format('${VERDICT.fits} %d %d ', used, resetMs)
  end

  local high, low = tonumber(string.sub(attempt, 1, 8), 16), tonumber(string.sub(attempt, 9), 16)
  redis.call('HSET', family, laneField, struct.pack('>I4I4I4', position + 1, high, low))
  if not lane then redis.call('HDEL', family, 'answer') end
  redis.call('HSET', user, own[2], window)
  if keepMs then redis.call('PEXPIREAT', user, string.format('%d', now + keepMs), 'GT') end
end

if appKey then redis.call('HSET', appKey, appField, appWindow) end
if appKeepMs then redis.call('PEXPIREAT', appKey, string.format('%d', now + appKeepMs), 'GT') end`
