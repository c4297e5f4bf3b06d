import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import { onCleanup } from './cleanup'

/** A loopback path to one Redis server, which a test can break. */
export interface RedisPath {
  port: number
  /** The server that new connections reach, as a name in DNS would. */
  target: number
  /** Delays each command. */
  delayMs: number
  /** Changes each command on its way. */
  rewrite?: (command: string) => string
  /** Resets each connection, new ones too. */
  cut(): void
  /** Swallows all that is sent. The connections that it touches never work again, as behind a NAT. */
  blackHole(): void
  /** Holds back all that is sent, until `mend`. */
  stall(): void
  /** New connections work again. With `leaveStalled`, the old ones go on waiting. */
  mend(leaveStalled?: boolean): void
  /** Lets the next command that holds `text` run, then resets its connection in place of the reply. */
  loseReplyTo(text: string | undefined): void
  lostReplies: number
  connections(): number
}

interface Pair {
  near: Socket
  far: Socket
  isDead: boolean
}

export async function pathTo(target: number): Promise<RedisPath> {
  const pairs = new Set<Pair>()
  let state: 'open' | 'cut' | 'black hole' | 'stalled' = 'open'
  let doomedText: string | undefined

  function relay(near: Socket): void {
    near.on('error', () => undefined)
    if (state === 'cut') return void near.resetAndDestroy()
    const far = connect({ port: path.target, host: '127.0.0.1', noDelay: true })
    const pair = { near, far, isDead: state === 'black hole' }
    let losesReply = false
    pairs.add(pair)

    near.on('data', (data) => {
      if (pair.isDead) return
      if (doomedText !== undefined && data.includes(doomedText)) [losesReply, doomedText] = [true, undefined]
      const command = path.rewrite ? path.rewrite(data.toString()) : data
      if (path.delayMs) setTimeout(() => far.write(command), path.delayMs)
      else far.write(command)
    })
    far.on('data', (data) => {
      if (pair.isDead) return
      if (!losesReply) return void near.write(data)
      path.lostReplies++
      near.resetAndDestroy()
    })
    far.on('error', () => undefined).on('close', () => pair.isDead || near.destroy())
    near.on('close', () => {
      pairs.delete(pair)
      far.destroy()
    })
    if (state === 'stalled') near.pause()
  }

  const server = createServer({ noDelay: true }, relay).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const path: RedisPath = {
    port: (server.address() as AddressInfo).port,
    target,
    delayMs: 0,
    lostReplies: 0,
    connections: () => pairs.size,
    loseReplyTo: (text) => (doomedText = text),
    cut() {
      state = 'cut'
      for (const { near } of pairs) near.resetAndDestroy()
    },
    blackHole() {
      state = 'black hole'
      for (const pair of pairs) pair.isDead = true
    },
    stall() {
      state = 'stalled'
      for (const { near } of pairs) near.pause()
    },
    mend(leaveStalled) {
      state = 'open'
      if (!leaveStalled) for (const { near } of pairs) near.resume()
    },
  }
  onCleanup(() => {
    server.close()
    for (const { near } of pairs) near.destroy()
  })
  return path
}

/** A path to each server, and the function that maps a server's port to its path's. */
export async function pathsTo(
  servers: { port: number }[],
): Promise<{ paths: RedisPath[]; via: (port: number) => number }> {
  const paths = await Promise.all(servers.map(({ port }) => pathTo(port)))
  return { paths, via: (port) => paths.find(({ target }) => target === port)?.port ?? port }
}
