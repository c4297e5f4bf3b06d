import { WINDOW_BUCKETS } from '../../store'

/**
 * Defines `chargeAll(charges)`, the twin of ../../sliding-window.ts.
 * A window is stored as MessagePack: the last hit and the count of each bucket, oldest first.
 */
export const QUOTAS = `
-- Each window is read once and written once, however many calls of the batch charge it.
local windows = {}

local function windowFor(charge)
  local window = windows[charge.key]
  if window then return window end

  window = { buckets = {}, used = 0, windowMs = charge.windowMs }
  local packed = redis.call('GET', KEYS[charge.key])
  local stored = packed and cmsgpack.unpack(packed) or {}
  for i = 1, #stored, 2 do
    if now <= stored[i] + charge.windowMs then
      table.insert(window.buckets, stored[i])
      table.insert(window.buckets, stored[i + 1])
      window.used = window.used + stored[i + 1]
    end
  end
  windows[charge.key] = window
  return window
end

local function assess(window, charge)
  local excess = window.used + charge.cost - charge.limit
  local usage = { used = window.used, exceeded = excess > 0, resetMs = charge.windowMs }
  for i = 1, #window.buckets, 2 do
    excess = excess - window.buckets[i + 1]
    if excess <= 0 then
      usage.resetMs = window.buckets[i] + charge.windowMs - now
      break
    end
  end
  return usage
end

local function addHit(window, cost)
  local buckets, last = window.buckets, #window.buckets
  local function slot(time) return math.floor(time * ${WINDOW_BUCKETS} / window.windowMs) end
  if last == 0 or slot(now) > slot(buckets[last - 1]) then
    buckets[last + 1], buckets[last + 2] = now, cost
  else
    buckets[last - 1], buckets[last] = math.max(now, buckets[last - 1]), buckets[last] + cost
  end
  window.used = window.used + cost
  window.changed = true
end

local function chargeAll(charges)
  local usages, fits = {}, true
  for i, charge in ipairs(charges) do
    usages[i] = assess(windowFor(charge), charge)
    fits = fits and not usages[i].exceeded
  end
  if not fits then return { outcome = 'over-quota', usages = usages } end

  for i, charge in ipairs(charges) do
    addHit(windows[charge.key], charge.cost)
    usages[i].used = usages[i].used + charge.cost
  end
  return { outcome = 'admitted', usages = usages }
end

table.insert(finishers, function()
  for key, window in pairs(windows) do
    if window.changed then
      local lastHit = window.buckets[#window.buckets - 1]
      redis.call('SET', KEYS[key], cmsgpack.pack(window.buckets), 'PXAT', lastHit + window.windowMs + 1)
    end
  end
end)`
