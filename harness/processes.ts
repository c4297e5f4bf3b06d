import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process'
import path from 'node:path'
import { onCleanup } from './cleanup'
import { until } from './loopback'

export const PROJECT = path.resolve(__dirname, '..')

export interface Running {
  child: ChildProcess
  /** Both streams, so far. */
  output(): string
  exited: Promise<number | null>
  /** Resolves to the match once it has been printed. */
  printed(pattern: RegExp): Promise<RegExpExecArray>
  kill(signal?: NodeJS.Signals): Promise<number | null>
}

export function start(command: string, args: string[], options: SpawnOptions = {}): Running {
  const child = spawn(command, args, { cwd: PROJECT, ...options, env: { ...process.env, ...options.env } })
  let output = ''
  let hasExited = false
  for (const stream of [child.stdout, child.stderr]) stream?.on('data', (chunk) => (output += String(chunk)))
  child.on('error', (error) => (output += error.message))
  const exited = new Promise<number | null>((resolve) => child.on('close', resolve)).finally(
    () => (hasExited = true),
  )

  const kill = (signal: NodeJS.Signals = 'SIGKILL'): Promise<number | null> => {
    child.kill(signal)
    return exited
  }
  onCleanup(kill)

  async function printed(pattern: RegExp): Promise<RegExpExecArray> {
    await until(() => hasExited || pattern.test(output), 60_000).catch(() => undefined)
    const match = pattern.exec(output)
    if (!match) throw new Error(`${command} never printed ${String(pattern)}:\n${output}`)
    return match
  }
  return { child, output: () => output, exited, printed, kill }
}

export const startScript = (file: string, env: NodeJS.ProcessEnv = {}, ...args: string[]): Running =>
  start(process.execPath, ['--import', 'tsx', file, ...args], { env })

/** Resolves to the output, or rejects with it. */
export async function run(command: string, args: string[], options?: SpawnOptions): Promise<string> {
  const running = start(command, args, options)
  if ((await running.exited) === 0) return running.output()
  throw new Error(`${command} ${args.join(' ')} failed:\n${running.output()}`)
}
