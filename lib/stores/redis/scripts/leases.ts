// A sliced app's quota. Each part is a window like any other, and a lease is a hit in it, dated at the lease's end.
import { BUCKETS } from './buckets'
import { script } from './script'

/**
 * A hit this large fills the window at the app's home. No real count comes near it, so it also shows that
 * the app is sliced.
 */
export const CLOSED = 2 ** 31

/**
 * Closes the window at the app's home, so that nobody charges it beside the parts. It opens again by itself,
 * a window after `aheadMs`. Answers with the hits that it had taken.
 */
export const closeHome = script({
  body: `${BUCKETS}
local function decide(call)
  local key, hits = KEYS[call.key], {}
  for _, bucket in ipairs((liveBuckets(key, call.field, call.windowMs))) do
    if bucket.count < ${CLOSED} then table.insert(hits, bucket) end
  end
  local answer = written(hits)
  if call.aheadMs then
    table.insert(hits, { lastHit = now + call.aheadMs, count = ${CLOSED} })
    saveBuckets(key, call.field, call.windowMs, hits)
  end
  return answer
end`,
})

/** A new part starts from `earlier`, its share of the home's hits. */
export const lease = script({
  body: `${BUCKETS}
local function decide(call)
  local key, field, windowMs = KEYS[call.key], call.field, call.windowMs
  if redis.call('HEXISTS', key, field) == 0 then saveBuckets(key, field, windowMs, call.earlier) end

  local buckets, used = liveBuckets(key, field, windowMs)
  local granted = math.max(0, math.min(call.wanted, call.limit - used))
  if granted > 0 then
    addHit(buckets, windowMs, now + call.lifeMs, granted)
    saveBuckets(key, field, windowMs, buckets)
    redis.call('SET', KEYS[call.lease], 1, 'PX', call.returnWithinMs)
  end
  return { now = now, granted = granted, buckets = written(buckets) }
end`,
})

/** A failover that loses a lease loses its key too, so what the part never counted is never taken out of it. */
export const giveBack = script({
  flags: 'allow-oom',
  body: `${BUCKETS}
local function decide(call)
  local key = KEYS[call.key]
  local buckets = liveBuckets(key, call.field, call.windowMs)
  if redis.call('DEL', KEYS[call.lease]) == 1 and takeBack(buckets, call.from, call.to, call.amount) then
    saveBuckets(key, call.field, call.windowMs, buckets)
  end
  return true
end`,
})
