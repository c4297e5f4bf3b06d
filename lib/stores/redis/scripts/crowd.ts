import { WINDOW_BUCKETS } from '../../charges'
import { LIGHT_PERCENT, SCREENS_PERCENT, STEPS, STEPS_PER_LIMIT } from '../../crowd'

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
  -- A new hit drops the buckets that have left the window, even before this batch is saved.
  for at = #window.stored - BUCKET_BYTES + 1, window.added and window.oldest or 1, -BUCKET_BYTES do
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

-- The time until each bucket has left the window or is no obstacle. waitFor is given the count that lasts
-- as long as the bucket does, and the time until it leaves.
local function timeToPassBuckets(window, waitFor)
  local wait, lasting, windowMs = -1, window.used, window.windowMs
  local function pass(leavesIn) wait = math.max(wait, math.min(leavesIn, waitFor(lasting, leavesIn))) end
  for at = window.oldest, #window.stored, BUCKET_BYTES do
    local lastHit, count = struct.unpack(BUCKET, window.stored, at)
    -- This batch's hits will join this bucket, and keep it longer.
    if window.added and slot(lastHit, windowMs) == slot(now, windowMs) then break end
    pass(lastHit + windowMs - now)
    lasting = lasting - count
  end
  if window.added then pass(windowMs) end
  return wait
end

local function timeToFitScreen(window, limit, cost)
  return timeToPassBuckets(window, function(lasting, leavesIn)
    local spare = math.floor(limit * ${SCREENS_PERCENT} / 100) - lasting - cost
    return leavesIn - math.floor(spare * window.windowMs / (limit * ${LIGHT_PERCENT} / 100)) - 1
  end)
end

local function timeToFitDebtor(window, limit, cost, debt, taken, turnedAway)
  return math.min(
    timeToReach(windowAt(unpack(turnedAway)), 0),
    timeToPassBuckets(windowAt(unpack(debt)), function(owed) return timeToReach(window, limit - cost - taken[4] - owed) end)
  )
end

local function noteTurnedAway(taken, turnedAway)
  local window = windowAt(unpack(turnedAway))
  if windowAt(unpack(taken)).used < taken[4] or window.used > 0 then addHits(window, 1) end
end

local function assessInCrowd(window, limit, cost, crowd)
  local tallies, debt, _, pools, newcomers = unpack(crowd)
  local function untilFits(level) return timeToReach(window, level - cost) end
  local function untilUnder(level) return untilFits(math.min(level - 1 + cost, limit)) end
  local untilRoom, untilLight = untilFits(limit), timeToWeigh(tallies, 1, cost)
  local untilNew = debt and timeToReach(windowAt(unpack(debt)), debt[4] - cost) or -1
  local untilTurn = debt and newcomers and math.min(untilNew, timeToFitDebtor(window, limit, cost, debt, unpack(newcomers))) or -1

  local wait = untilUnder(thresholdOf(limit))
  local function wayIn(...) wait = math.min(wait, math.max(...)) end

  wayIn(untilLight, untilRoom, untilTurn)
  for step = 1, ${STEPS} do
    if wait < 0 then break end
    local level = thresholdOf(limit) + math.floor(step * limit / ${STEPS_PER_LIMIT})
    wayIn(untilUnder(level), timeToWeigh(tallies, 2 ^ (${STEPS + 1} - step), cost))
  end
  if debt and untilNew < wait then
    local untilWithinScreen = timeToWeighOne(windowAt(unpack(tallies[1])), debt[4] - cost)
    wayIn(untilNew, untilWithinScreen, timeToFitScreen(window, limit, cost))
  end
  if pools then
    local light, heavy, fullLimit = unpack(pools)
    wayIn(untilFits(fullLimit), untilLight, timeToWeigh({ light }, 1, cost))
    wayIn(untilRoom, timeToWeigh({ heavy }, 1, cost))
  end

  if wait < 0 then return FITS, timeToFree(window, 0) end
  local isFull = window.used + cost > (pools and pools[3] or limit)
  if newcomers and isFull and untilLight < 0 and untilNew < 0 then noteTurnedAway(unpack(newcomers)) end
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
end

-- The window holds the charge already.
local function enterInCrowd(window, limit, cost, crowd)
  local tallies, debt, entry, pools, newcomers = unpack(crowd)
  if entry then enterInTallies(cost, tallies, entry, pools) end
  if not debt or cost == 0 or window.used - cost < thresholdOf(limit) then return end
  local owed = windowAt(unpack(debt))
  addHits(owed, cost)
  if newcomers and owed.used <= debt[4] then addHits(windowAt(unpack(newcomers[1])), cost) end
end`
