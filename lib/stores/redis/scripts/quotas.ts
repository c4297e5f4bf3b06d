import { WINDOW_BUCKETS } from '../../charges'
import { CROWD } from './crowd'
import { script } from './script'

/** A charge may name this in place of a key's index. It stands for the `caller` given to `chargeAll`. */
export const CALLER = 0

/** What a quota says to a charge. A crowded one has room, but not for this caller. */
export const VERDICT = { fits: 0, full: 1, crowded: 2 }

/**
 * Defines `chargeAll(charges, caller)`, the twin of ../../memory/quotas.ts. It returns the usages, and whether
 * the charges were made. ../charge-format.ts says how charges and usages are written.
 *
 * All the windows of one user, address or app are fields of one hash.
 * A window is stored as its total, then each bucket's last hit and count, oldest first. All are fixed-width
 * integers, so a hit touches the two ends and never unpacks what lies between.
 */
export const QUOTAS = `
local TOTAL, BUCKET, BUCKET_BYTES, WINDOW = '>I4', '>I6I4', 10, '>I4c0I6I4'

local FITS, FULL, CROWDED = ${VERDICT.fits}, ${VERDICT.full}, ${VERDICT.crowded}

-- Each window is read once and written once, however many calls of the batch charge it.
local windows, callerIndex = {}, nil

local function windowAt(keyIndex, field, windowMs)
  local key = KEYS[keyIndex == ${CALLER} and callerIndex or keyIndex]
  if not windows[field] then windows[field] = {} end
  local window = windows[field][key]
  if window then return window end

  local stored = redis.call('HGET', key, field) or struct.pack(TOTAL, 0)
  local used, oldest = struct.unpack(TOTAL, stored)
  while oldest <= #stored do
    local lastHit, count = struct.unpack(BUCKET, stored, oldest)
    if now <= lastHit + windowMs then break end
    used, oldest = used - count, oldest + BUCKET_BYTES
  end
  window = { stored = stored, oldest = oldest, used = used, added = false, windowMs = windowMs }
  windows[field][key] = window
  return window
end

-- A window that other shards keep. It is judged like any other, and never saved.
local function leasedWindow(hits, windowMs)
  local stored, used = struct.pack(TOTAL, 0), 0
  for _, hit in ipairs(hits) do stored, used = stored .. struct.pack(BUCKET, now - hit.ageMs, hit.count), used + hit.count end
  return { stored = stored, oldest = 5, used = used, added = false, windowMs = windowMs }
end

local function slot(time, windowMs) return math.floor(time * ${WINDOW_BUCKETS} / windowMs) end

-- The time until so much has left the window, or its oldest bucket has.
local function timeToFree(window, amount)
  local windowMs = window.windowMs
  for at = window.oldest, #window.stored, BUCKET_BYTES do
    local lastHit, count = struct.unpack(BUCKET, window.stored, at)
    -- This batch's hits will join this bucket, and keep it longer.
    if window.added and slot(lastHit, windowMs) == slot(now, windowMs) then break end
    amount = amount - count
    if amount <= 0 then return lastHit + windowMs - now end
  end
  return windowMs
end

local function addHits(window, cost)
  window.used, window.added = window.used + cost, (window.added or 0) + cost
end

-- Takes back the newest hits.
local function removeHits(window, amount)
  amount = math.min(amount, window.used)
  if amount == 0 then return end
  local unsaved = window.added or 0
  window.used, window.shrank = window.used - amount, true
  window.added, amount = unsaved > amount and unsaved - amount, amount - unsaved
  while amount > 0 do
    local newest = #window.stored - BUCKET_BYTES + 1
    local lastHit, count = struct.unpack(BUCKET, window.stored, newest)
    local rest = count > amount and struct.pack(BUCKET, lastHit, count - amount) or ''
    window.stored, amount = string.sub(window.stored, 1, newest - 1) .. rest, amount - count
  end
end
${CROWD}

-- Returns the verdict, and the usage's resetMs.
local function assess(window, limit, cost, crowd)
  if crowd and cost > 0 and window.used >= thresholdOf(limit) then
    return assessInCrowd(window, limit, cost, crowd)
  end
  local excess = window.used + cost - limit
  return excess > 0 and FULL or FITS, timeToFree(window, excess)
end

local function chargeAll(charges, caller)
  callerIndex = caller
  local fits, usages, charged, verdicts, resets = true, '', {}, {}, {}
  for i = 1, #charges do
    local key, field, limit, windowMs, cost, crowd = unpack(charges[i])
    charged[i] = type(key) == 'table' and leasedWindow(key, windowMs) or windowAt(key, field, windowMs)
    verdicts[i], resets[i] = assess(charged[i], limit, cost, crowd)
    fits = fits and verdicts[i] == FITS
  end

  for i = 1, #charges do
    local limit, _, cost, crowd, pays = unpack(charges[i], 3)
    if fits then addHits(charged[i], cost) end
    usages = string.format('%s%d,%d,%d,', usages, verdicts[i], charged[i].used, resets[i])
    if fits and crowd then enterInCrowd(charged[i], limit, cost, crowd) end
    if fits and pays then
      for _, debt in ipairs(pays) do removeHits(windowAt(unpack(debt)), cost) end
    end
  end
  return usages, fits
end

local function save(key, field, window)
  local kept, lastHit, count = #window.stored, now, window.added
  if window.oldest <= kept then
    local newestHit, newestCount = struct.unpack(BUCKET, window.stored, kept - BUCKET_BYTES + 1)
    if slot(now, window.windowMs) <= slot(newestHit, window.windowMs) then
      kept, lastHit, count = kept - BUCKET_BYTES, math.max(now, newestHit), count + newestCount
    end
  end
  local older = string.sub(window.stored, window.oldest, kept)
  redis.call('HSET', key, field, struct.pack(WINDOW, window.used, older, lastHit, count))
  -- Long enough for any later hit in this bucket, since ./plain-spend.ts sets no expiry for those.
  keepUntil(key, math.ceil(lastHit + window.windowMs + window.windowMs / ${WINDOW_BUCKETS}) + 1)
end

local function saveShrunk(key, field, window)
  if window.used == 0 then return redis.call('HDEL', key, field) end
  redis.call('HSET', key, field, struct.pack(TOTAL, window.used) .. string.sub(window.stored, window.oldest))
end

table.insert(finishers, function()
  for field, byKey in pairs(windows) do
    for key, window in pairs(byKey) do
      if window.added then save(key, field, window) elseif window.shrank then saveShrunk(key, field, window) end
    end
  end
end)`

export const charge = script({
  body: `${QUOTAS}
local function decide(call) return chargeAll(call.charges) end`,
})
