// Checks of one master's settings.
import { infoField } from '../../stores/redis/advice'
import type { SendToServer } from '../../stores/redis/clients/link'
import { type Finding, messageOf } from './finding'

/** Undefined where the host hides it. */
async function setting(send: SendToServer, name: string): Promise<string | undefined> {
  // A list of names and values, or with RESP3 an object.
  const reply = await send(['CONFIG', 'GET', name]).catch(() => [])
  return Array.isArray(reply) ? (reply[1] as string | undefined) : (reply as Record<string, string>)[name]
}

const info = async (send: SendToServer, section: string, field: string): Promise<string> =>
  infoField(await send(['INFO', section]).catch(() => ''), field)

async function eviction(send: SendToServer): Promise<Finding> {
  const policy = (await info(send, 'memory', 'maxmemory_policy')) || (await setting(send, 'maxmemory-policy'))
  if (policy === 'noeviction')
    return { check: 'eviction', status: 'ok', found: 'maxmemory-policy is noeviction' }
  return {
    check: 'eviction',
    status: policy ? 'lost' : 'warning',
    found: policy ? `maxmemory-policy is ${policy}` : 'maxmemory-policy cannot be read, and most hosts evict',
    costs: 'P1 and P5: a full Redis may forget a spent client_id, a quota or a ban',
    fix: "Set maxmemory-policy noeviction, in your host's console if it has one",
  }
}

async function persistence(send: SendToServer): Promise<Finding> {
  const check = 'persistence'
  const [appendOnly, fsync, snapshots] = await Promise.all(
    ['appendonly', 'appendfsync', 'save'].map((name) => setting(send, name)),
  )
  const hasLog = appendOnly === 'yes' || (await info(send, 'persistence', 'aof_enabled')) === '1'
  if (hasLog && fsync === 'always') return { check, status: 'ok', found: 'each write is logged to disk' }
  if (!hasLog && snapshots === '')
    return { check, status: 'ok', found: 'none, so a restart ends every login' }

  const problem = (status: Finding['status'], found: string, since: string): Finding => ({
    check,
    status,
    found,
    costs: `P2 and P3: after a crash, tokens spent and logins revoked ${since} work again`,
    fix: 'Set appendonly yes and appendfsync always, or keep nothing: appendonly no and save ""',
  })
  if (hasLog) {
    const since = fsync === 'everysec' ? 'in the last second' : 'since the log last reached the disk'
    return problem('warning', `writes are logged, with appendfsync ${fsync ?? 'unknown'}`, since)
  }
  return snapshots === undefined
    ? problem('warning', 'the settings cannot be read; snapshots alone would be unsafe', 'since a snapshot')
    : problem('lost', `snapshots alone (save ${snapshots})`, 'since the last snapshot')
}

async function scan(send: SendToServer): Promise<Finding> {
  try {
    await send(['SCAN', '0', 'COUNT', '1'])
    return { check: 'scan', status: 'ok', found: 'SCAN is allowed' }
  } catch (error) {
    return {
      check: 'scan',
      status: 'warning',
      found: messageOf(error),
      costs: 'No promise, but revokeLogins with no clientId rejects, since it cannot be sure of every app',
      fix: 'Allow SCAN to this Redis user',
    }
  }
}

export const checkSettings = (send: SendToServer): Promise<Finding[]> =>
  Promise.all([eviction(send), persistence(send), scan(send)])
