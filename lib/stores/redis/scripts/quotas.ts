import { WINDOW_BUCKETS } from '../../store'

/**
 * Defines `chargeAll(charges)`, the twin of ../../sliding-window.ts. A charge is [key, limit, windowMs, cost].
 * A window is stored as its total, then each bucket's last hit and count, oldest first. All are fixed-width
 * integers, so a hit touches the two ends and never unpacks what lies between.
 */
export const QUOTAS = `
local TOTAL, BUCKET, BUCKET_BYTES = '>I4', '>I6I4', 10

-- Each window is read once and written once, however many calls of the batch charge it.
local windows = {}

local function windowAt(key, windowMs)
  if windows[key] then return windows[key] end

  local stored = redis.call('GET', KEYS[key]) or struct.pack(TOTAL, 0)
  local used, oldest = struct.unpack(TOTAL, stored)
  while oldest <= #stored do
    local lastHit, count = struct.unpack(BUCKET, stored, oldest)
    if now <= lastHit + windowMs then break end
    used, oldest = used - count, oldest + BUCKET_BYTES
  end
  windows[key] = { stored = stored, oldest = oldest, used = used, added = false, windowMs = windowMs }
  return windows[key]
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
    local key, limit, windowMs, cost = unpack(charge)
    local window = windowAt(key, windowMs)
    local excess = window.used + cost - limit
    usages[i] = { used = window.used, exceeded = excess > 0, resetMs = timeToFree(window, excess) }
    fits = fits and excess <= 0
  end
  if not fits then return { outcome = 'over-quota', usages = usages } end

  for i, charge in ipairs(charges) do
    local key, _, _, cost = unpack(charge)
    local window = windows[key]
    window.used, window.added = window.used + cost, (window.added or 0) + cost
    usages[i].used = window.used
  end
  return { outcome = 'admitted', usages = usages }
end

local function slot(time, windowMs) return math.floor(time * ${WINDOW_BUCKETS} / windowMs) end

local function save(key, window)
  local kept, lastHit, count = #window.stored, now, window.added
  if window.oldest <= kept then
    local newestHit, newestCount = struct.unpack(BUCKET, window.stored, kept - BUCKET_BYTES + 1)
    if slot(now, window.windowMs) <= slot(newestHit, window.windowMs) then
      kept, lastHit, count = kept - BUCKET_BYTES, math.max(now, newestHit), count + newestCount
    end
  end
  local value = struct.pack(TOTAL, window.used) ..
    string.sub(window.stored, window.oldest, kept) .. struct.pack(BUCKET, lastHit, count)
  redis.call('SET', KEYS[key], value, 'PXAT', string.format('%d', lastHit + window.windowMs + 1))
end

table.insert(finishers, function()
  for key, window in pairs(windows) do
    if window.added then save(key, window) end
  end
end)`
