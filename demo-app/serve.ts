import { type Config, PORT_VARIABLES, type Role } from './config'
import { apiApp } from './roles/api'
import { authApp } from './roles/auth'
import { hostApp } from './roles/host'
import type { Storage } from './storage'

const APPS = { host: hostApp, auth: authApp, api: apiApp }

export function serve(role: Role, config: Config, storage: Storage): Promise<void> {
  const port = config.ports[role]
  return new Promise((resolve, reject) => {
    APPS[role](config, storage).listen(port, '127.0.0.1', (error?: NodeJS.ErrnoException) => {
      if (!error) return resolve()
      const problem = error.code === 'EADDRINUSE' ? 'is already in use' : `cannot be used (${error.message})`
      reject(
        new Error(`Port ${port} ${problem}. Choose another, as in: ${PORT_VARIABLES[role]}=4000 npm start`),
      )
    })
  })
}
