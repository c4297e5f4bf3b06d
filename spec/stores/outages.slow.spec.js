// Every client, on every topology, through every kind of outage. The rows of a group run at once.
import { redisStore } from 'express-spa-guard'
import { sleep, until } from '../../harness/loopback'
import { startCluster, startRedis, startReplicaOf, startSentinelOf } from '../../harness/redis'
import { pathsTo } from '../../harness/redis-proxy'
import { CLIENTS, connectClient, TOPOLOGIES } from '../support/redis-clients'
import { uniquePrefix } from '../support/stores'

const RECOVERY_MS = 5000
// Past the 16 tries of a node-redis sentinel, the 20 of ioredis, and the point where their waits are longest.
const LONG_OUTAGE_MS = 35_000
const CHARGE = { name: 'user', subject: 'ada', limit: 1_000_000, windowMs: 3_600_000, cost: 1 }

jest.setTimeout(240_000)

/** A store for each client. Where it can notice the outage, there is a second that never reconnects. */
async function rowsOn(topology, port, servers, isSilent) {
  const rows = []
  for (const library of CLIENTS) {
    for (const givesUp of isSilent ? [false] : [false, true]) {
      const { paths, via } = await pathsTo(servers)
      const client = await connectClient(library, topology, { port, via, givesUp })
      const store = redisStore({ client, prefix: uniquePrefix() })
      const call = () => store.charge('shop', [CHARGE])
      await until(call)
      const name = `${library}, ${topology}${givesUp ? ', giving up' : ''}`
      // These take so much CPU to connect that, side by side in one process, they would starve each other.
      const isCostly = library.startsWith('node-redis') && topology !== 'standalone'
      rows.push({ name, paths, call, group: isCostly ? name : topology })
    }
  }
  return rows
}

const outcomeOf = (call) =>
  call().then(
    () => 'served',
    (error) => error.name,
  )

/** Time as a process that is not starved of CPU would see it, since the machine may be busy with other tests. */
async function isServedInTime({ call }) {
  let ticks = 0
  const timer = setInterval(() => ticks++, 50)
  try {
    for (; ticks * 50 < RECOVERY_MS; await sleep(100)) if ((await outcomeOf(call)) === 'served') return true
    return false
  } finally {
    clearInterval(timer)
  }
}

async function namesOf(rows, isFaulty) {
  const verdicts = await Promise.all(rows.map(isFaulty))
  return rows.filter((_, index) => verdicts[index]).map(({ name }) => name)
}

const groupsOf = (rows) =>
  [...new Set(rows.map(({ group }) => group))].map((name) => rows.filter(({ group }) => group === name))

const onPaths = (rows, action) => rows.flatMap(({ paths }) => paths).forEach((path) => path[action]())

const unrefusedRows = (rows) => namesOf(rows, async ({ call }) => (await outcomeOf(call)) !== 'StoreError')

const lateRows = (rows) => namesOf(rows, async (row) => !(await isServedInTime(row)))

beforeEach(() => {
  // node-redis 5 logs each failed search for a master.
  jest.spyOn(console, 'log').mockImplementation(() => {})
})

describe('P7: service resumes within 5 seconds', () => {
  let everyRow
  beforeAll(async () => {
    const [alone, master, nodes] = [await startRedis(), await startRedis(), await startCluster()]
    const sentinel = await startSentinelOf(master, 600_000)
    const places = {
      standalone: [alone.port, [alone]],
      Sentinel: [sentinel.port, [master]],
      Cluster: [nodes[0].port, nodes],
    }
    everyRow = async (isSilent) => {
      const rows = []
      for (const each of TOPOLOGIES) rows.push(...(await rowsOn(each, ...places[each], isSilent)))
      return rows
    }
  })

  it('after connections have been reset for 35 s', async () => {
    const rows = await everyRow(false)
    onPaths(rows, 'cut')
    await sleep(LONG_OUTAGE_MS)
    for (const group of groupsOf(rows)) {
      expect(await unrefusedRows(group)).toEqual([])
      onPaths(group, 'mend')
      expect(await lateRows(group)).toEqual([])
    }
  })

  it.each([
    ['a black hole, from which no connection returns', 'blackHole'],
    ['a stall, at the end of which everything arrives', 'stall'],
  ])('after %s', async (_, fault) => {
    for (const group of groupsOf(await everyRow(true))) {
      onPaths(group, fault)
      expect(await unrefusedRows(group)).toEqual([])
      // So that the first spares meet the fault too.
      await sleep(1500)
      onPaths(group, 'mend')
      expect(await lateRows(group)).toEqual([])
    }
  })
})

// A killed master resets its connections. A frozen one leaves them open and silent.
describe.each(['SIGKILL', 'SIGSTOP'])(
  'P7: service resumes within 5 seconds of a failover after %s',
  (signal) => {
    async function failOver(rows, master, hasFailedOver) {
      master.signal(signal)
      await until(hasFailedOver, 60_000)
      for (const group of groupsOf(rows)) expect(await lateRows(group)).toEqual([])
    }

    it('with Sentinel', async () => {
      const master = await startRedis()
      const replica = await startReplicaOf(master)
      const sentinel = await startSentinelOf(master, 2000)
      await until(async () =>
        /master-link-status\nok/.test(await sentinel.command('SENTINEL', 'REPLICAS', 'main')),
      )
      const rows = await rowsOn('Sentinel', sentinel.port, [], signal === 'SIGSTOP')
      await failOver(rows, master, async () =>
        (await sentinel.command('SENTINEL', 'MASTER', 'main')).includes(`port\n${replica.port}`),
      )
    })

    it('in a Cluster, where the one node that the clients were given is the one that died', async () => {
      const nodes = await startCluster(1)
      for (const replica of nodes.slice(3))
        await until(async () => (await replica.command('INFO', 'replication')).includes('link_status:up'))
      const holds = await Promise.all(
        nodes.slice(0, 3).map(async (node) => !(await node.command('EXISTS', '{shop}')).includes('MOVED')),
      )
      const master = nodes[holds.indexOf(true)]
      const rows = await rowsOn('Cluster', master.port, [], signal === 'SIGSTOP')
      const others = nodes.filter((node) => node !== master)
      await failOver(rows, master, async () => {
        const answers = await Promise.all(others.map((node) => node.command('EXISTS', '{shop}')))
        return answers.every(
          (answer) => !answer.includes(`:${master.port}`) && !answer.includes('CLUSTERDOWN'),
        )
      })
    })
  },
)

it('P7: service resumes when the master is demoted and its name moves to another', async () => {
  const [first, second] = [await startRedis(), await startRedis()]
  const rows = await rowsOn('standalone', first.port, [first])
  await first.command('REPLICAOF', '127.0.0.1', second.port)
  expect(await unrefusedRows(rows)).toEqual([])
  for (const { paths } of rows) paths[0].target = second.port
  expect(await lateRows(rows)).toEqual([])
})
