import express from 'express'
import { createClient, type RedisClientType } from 'redis'
import { listen } from '../../harness/loopback'
import { type StackName, STACKS } from './stacks'

async function main([name, url, root = '', released = '']: string[]): Promise<void> {
  // Without node-redis's timer for each command, which would slow the peers most.
  const client = (await createClient({
    url,
    commandOptions: { timeout: undefined },
  }).connect()) as RedisClientType
  const app = express().set('trust proxy', 1)
  await STACKS[name as StackName]({ app, client, root, released })

  const gauges = await listen((req, res) => {
    if (req.url === '/cpu') {
      const { user, system } = process.cpuUsage()
      return void res.end(String(user + system))
    }
    gc?.()
    const { heapUsed, arrayBuffers } = process.memoryUsage()
    res.end(String(heapUsed + arrayBuffers))
  })
  console.log(`listening ${await listen(app)} ${gauges}`)
}

// An orderly exit, so that --cpu-prof writes its file.
process.on('SIGTERM', () => process.exit())
void main(process.argv.slice(2))
