import { WINDOW_BUCKETS } from '../../charges'
import { VERDICT } from './quotas'

/**
 * Reads `call`, which ../spend-call.ts has packed. A `room` is the highest count of a quota at which the fast
 * path may decide. At `chargesAt` follows JSON that says all about the quotas, which only the full rules read.
 */
export const UNPACK_SPEND = `
local family, user, generation, position, expiresAt, attempt, laneField,
  ends, cost, ownRoom, ownWindowMs, shared, sharedRoom, sharedWindowMs,
  ownField, sharedField, chargesAt = struct.unpack('<dddddc8sdddddddss', ARGV[2], call)`

/**
 * Decides the API calls that are plain: a live token, and quotas with plenty of room. Nearly all are, and merely
 * defining the full rules costs Redis more than deciding one of these does. It refuses nothing. At the first
 * call that is not plain it stops, having changed nothing of that call, and ./families.ts decides the rest.
 */
export const PLAIN_SPEND = `
-- Returns a window with one more hit, its count before and the time until that falls.
-- If the hit begins a bucket, it also returns how long to keep the key.
local function withHit(stored, windowMs, cost)
  local oldest, newest, used, firstHit, firstCount = 5, #stored - 9, 0, now, 0
  if oldest <= newest then used, firstHit, firstCount = struct.unpack('>I4I6I4', stored) end
  while now > firstHit + windowMs do
    used, oldest, firstHit = used - firstCount, oldest + 10, now
    if oldest <= newest then firstHit, firstCount = struct.unpack('>I6I4', stored, oldest) end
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

-- The app's window is read before the first call, and written after the last.
local app, appWindowField, appWindow, appKeepMs

for index, call in ipairs(calls) do
  ${UNPACK_SPEND}
  if ownRoom < 0 or now >= expiresAt then break end

  family, user = KEYS[family], KEYS[user]
  local ofFamily = redis.call('HMGET', family, 'epoch', 'gen', 'ended', laneField)
  local ofUser = redis.call('HMGET', user, 'epoch', ownField)
  local epoch, current, ended, lane, userEpoch, stored = ofFamily[1], ofFamily[2], ofFamily[3], ofFamily[4], ofUser[1], ofUser[2]
  if not epoch or epoch ~= userEpoch or ended or tonumber(current) ~= generation then break end
  if lane and position < struct.unpack('>I4', lane) then break end

  local window, used, resetMs, keepMs = withHit(stored or '', ownWindowMs, cost)
  if used > ownRoom then break end

  if shared == 0 then
    results[index] = string.format('${VERDICT.fits},%d,%d,', used + cost, resetMs)
  else
    if app and (app ~= KEYS[shared] or appWindowField ~= sharedField) then break end
    local before = appWindow or redis.call('HGET', KEYS[shared], sharedField)
    if not before then break end
    local after, appUsed, appResetMs, keepAppMs = withHit(before, sharedWindowMs, cost)
    if appUsed > sharedRoom then break end
    app, appWindowField, appWindow, appKeepMs = KEYS[shared], sharedField, after, appKeepMs or keepAppMs
    results[index] = string.format('${VERDICT.fits},%d,%d,${VERDICT.fits},%d,%d,', used + cost, resetMs, appUsed + cost, appResetMs)
  end

  redis.call('HSET', family, laneField, struct.pack('>I4c8', position + 1, attempt))
  if not lane then redis.call('HDEL', family, 'answer') end
  redis.call('HSET', user, ownField, window)
  if keepMs then redis.call('PEXPIREAT', user, string.format('%d', now + keepMs), 'GT') end
end

if app then redis.call('HSET', app, appWindowField, appWindow) end
if appKeepMs then redis.call('PEXPIREAT', app, string.format('%d', now + appKeepMs), 'GT') end`
