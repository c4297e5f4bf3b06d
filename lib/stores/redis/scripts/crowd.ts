import { WINDOW_BUCKETS } from '../../charges'
import { DEBTORS_PERCENT, SCREENS, STEPS, STEPS_PER_LIMIT } from '../../crowd'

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

local function assessInCrowd(window, limit, cost, crowd)
  local tallies, credit, _, pools, debt, filled = unpack(crowd)
  local function untilFits(level) return timeToReach(window, level - cost) end
  local function untilUnder(level) return untilFits(math.min(level - 1 + cost, limit)) end
  local function untilFitsPercent(percent) return untilFits(math.floor(limit * percent / 100)) end
  local function untilHolds(tally, most) return timeToReach(windowAt(unpack(tally)), most) end
  local untilRoom, untilLight = untilFits(limit), timeToWeigh(tallies, 1, cost)

  local wait = untilUnder(thresholdOf(limit))
  local function wayIn(...) wait = math.min(wait, math.max(...)) end

  if debt and filled then
    wayIn(untilLight, untilRoom, untilHolds(filled, 0))
    wayIn(untilLight, untilRoom, untilHolds(debt, debt[4] - cost))
    wayIn(untilLight, untilFitsPercent(${DEBTORS_PERCENT}))
  else
    wayIn(untilLight, untilRoom)
  end
  for step = 1, ${STEPS} do
    if wait < 0 then break end
    local level = thresholdOf(limit) + math.floor(step * limit / ${STEPS_PER_LIMIT})
    wayIn(untilUnder(level), timeToWeigh(tallies, 2 ^ (${STEPS + 1} - step), cost))
  end
  if credit and wait >= 0 then
    local function wayInFor(screens, percent)
      local most = screens * credit[4] - cost
      wayIn(untilFitsPercent(percent), timeToWeighOne(windowAt(unpack(tallies[1])), most), untilHolds(credit, most))
    end
    ${SCREENS.map(({ screens, percent }) => `wayInFor(${screens}, ${percent})`).join(' ')}
  end
  if pools then
    local light, heavy, fullLimit = unpack(pools)
    wayIn(untilFits(fullLimit), untilLight, timeToWeigh({ light }, 1, cost))
    wayIn(untilRoom, timeToWeigh({ heavy }, 1, cost))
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
end

-- The window holds the charge already.
local function enterInCrowd(window, limit, cost, crowd)
  local tallies, credit, entry, pools, debt, filled = unpack(crowd)
  debt = debt or credit
  if entry then enterInTallies(cost, tallies, entry, pools) end
  if debt and cost > 0 and window.used - cost >= thresholdOf(limit) then addHits(windowAt(unpack(debt)), cost) end
  if filled and window.used >= (pools and pools[3] or limit) then addHits(windowAt(unpack(filled)), 1) end
end`
