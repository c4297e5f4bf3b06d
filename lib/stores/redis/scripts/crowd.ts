import { WINDOW_BUCKETS } from '../../charges'
import { STEPS, STEPS_PER_LIMIT } from '../../crowd'

/** The twin of ../../memory/crowd.ts, and a part of ./quotas.ts. A tally is [key, field, windowMs, little]. */
export const CROWD = `
local function thresholdOf(limit) return math.ceil(limit * 4 / 5) end

-- The time until a window's count is at most so much, or -1 if it is already.
local function timeToReach(window, most)
  return window.used <= most and -1 or timeToFree(window, window.used - most)
end

-- Counts back from the newest hit, to the one that must leave. Here a hit counts from its bucket's end.
local function timeToWeighOne(window, most)
  local windowMs = window.windowMs
  local function timeToLeave(hit)
    return math.ceil((slot(hit, windowMs) + 1) * windowMs / ${WINDOW_BUCKETS}) - 1 + windowMs - now
  end
  if most < 0 then return windowMs end
  most = most - (window.added or 0)
  if most < 0 then return timeToLeave(now) end
  for at = #window.stored - BUCKET_BYTES + 1, 1, -BUCKET_BYTES do
    local lastHit, count = struct.unpack(BUCKET, window.stored, at)
    most = most - count
    if most < 0 then return timeToLeave(lastHit) end
  end
  return -1
end

local function timeToWeigh(tallies, weight, cost)
  local wait = -1
  for _, tally in ipairs(tallies) do
    wait = math.max(wait, timeToWeighOne(windowAt(unpack(tally)), tally[4] * weight - cost))
  end
  return wait
end

local function assessInCrowd(window, limit, cost, tallies, pools)
  local function timeToBeUnder(level) return timeToReach(window, math.min(level - 1, limit - cost)) end
  local untilRoom, untilLight = timeToReach(window, limit - cost), timeToWeigh(tallies, 1, cost)

  local wait = math.min(timeToBeUnder(thresholdOf(limit)), math.max(untilRoom, untilLight))
  for step = 1, ${STEPS} do
    if wait < 0 then break end
    local level = thresholdOf(limit) + math.floor(step * limit / ${STEPS_PER_LIMIT})
    wait = math.min(wait, math.max(timeToBeUnder(level), timeToWeigh(tallies, 2 ^ (${STEPS + 1} - step), cost)))
  end
  if pools then
    local light, heavy, fullLimit = unpack(pools)
    wait = math.min(
      wait,
      math.max(timeToReach(window, fullLimit - cost), untilLight, timeToWeigh({ light }, 1, cost)),
      math.max(untilRoom, timeToWeigh({ heavy }, 1, cost))
    )
  end

  if wait < 0 then return FITS, timeToFree(window, 0) end
  return untilRoom < 0 and CROWDED or FULL, wait
end

local function enterInTallies(cost, tallies, entry, pools)
  if pools then addHits(windowAt(unpack(pools[timeToWeigh(tallies, 1, cost) < 0 and 1 or 2])), cost) end
  for i, tally in ipairs(tallies) do
    local window = windowAt(unpack(tally))
    if window.used >= tally[4] then
      if i == 1 and entry == 'renew' then removeHits(window, cost) end
      return addHits(window, cost)
    end
  end
  for _, tally in ipairs(tallies) do addHits(windowAt(unpack(tally)), cost) end
end`
