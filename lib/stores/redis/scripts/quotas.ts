import { WINDOW_BUCKETS } from '../../charges'
import { script } from './script'

/**
 * Defines `chargeAll(charges)`, the twin of ../../sliding-window.ts. A charge is
 * [key, field, limit, windowMs, cost]: all the windows of one user, address or app are fields of one hash.
 * A window is stored as its total, then each bucket's last hit and count, oldest first. All are fixed-width
 * integers, so a hit touches the two ends and never unpacks what lies between.
 */
export const QUOTAS = `
local TOTAL, BUCKET, BUCKET_BYTES = '>I4', '>I6I4', 10

-- Each window is read once and written once, however many calls of the batch charge it.
local windows = {}

local function windowAt(key, field, windowMs)
  windows[key] = windows[key] or {}
  if windows[key][field] then return windows[key][field] end

  local stored = redis.call('HGET', KEYS[key], field) or struct.pack(TOTAL, 0)
  local used, oldest = struct.unpack(TOTAL, stored)
  while oldest <= #stored do
    local lastHit, count = struct.unpack(BUCKET, stored, oldest)
    if now <= lastHit + windowMs then break end
    used, oldest = used - count, oldest + BUCKET_BYTES
  end
  local window = { stored = stored, oldest = oldest, used = used, added = false, windowMs = windowMs }
  windows[key][field] = window
  return window
end

-- The time until so much has left the window, or its oldest bucket has.
local function timeToFree(window, amount)
  for at = window.oldest, #window.stored, BUCKET_BYTES do
    local lastHit, count = struct.unpack(BUCKET, window.stored, at)
    amount = amount - count
    if amount <= 0 then return lastHit + window.windowMs - now end
  end
  return window.windowMs
end

local function chargeAll(charges)
  local usages, fits = {}, true
  for i, charge in ipairs(charges) do
    local key, field, limit, windowMs, cost = unpack(charge)
    local window = windowAt(key, field, windowMs)
    local excess = window.used + cost - limit
    usages[i] = { used = window.used, exceeded = excess > 0, resetMs = timeToFree(window, excess) }
    fits = fits and excess <= 0
  end
  if not fits then return { outcome = 'over-quota', usages = usages } end

  for i, charge in ipairs(charges) do
    local key, field, _, _, cost = unpack(charge)
    local window = windows[key][field]
    window.used, window.added = window.used + cost, (window.added or 0) + cost
    usages[i].used = window.used
  end
  return { outcome = 'admitted', usages = usages }
end

local function slot(time, windowMs) return math.floor(time * ${WINDOW_BUCKETS} / windowMs) end

local function save(key, field, window)
  local kept, lastHit, count = #window.stored, now, window.added
  if window.oldest <= kept then
    local newestHit, newestCount = struct.unpack(BUCKET, window.stored, kept - BUCKET_BYTES + 1)
    if slot(now, window.windowMs) <= slot(newestHit, window.windowMs) then
      kept, lastHit, count = kept - BUCKET_BYTES, math.max(now, newestHit), count + newestCount
    end
  end
  local value = struct.pack(TOTAL, window.used) ..
    string.sub(window.stored, window.oldest, kept) .. struct.pack(BUCKET, lastHit, count)
  redis.call('HSET', KEYS[key], field, value)
  keepUntil(KEYS[key], lastHit + window.windowMs + 1)
end

table.insert(finishers, function()
  for key, fields in pairs(windows) do
    for field, window in pairs(fields) do
      if window.added then save(key, field, window) end
    end
  end
end)`

export const charge = script({
  body: `${QUOTAS}
local function decide(call) return chargeAll(call.charges) end`,
})
