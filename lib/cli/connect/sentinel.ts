import { isIPv6 } from 'node:net'
import { messageOf } from '../errors'
import { connect, inTime } from './clients'
import type { Place } from './place'

const SENTINEL_PORT = '26379'
const REFUSED_LOGIN = /NOAUTH|WRONGPASS|NOPERM|\bAUTH\b/

type Login = Pick<URL, 'username' | 'password'>

/** A sentinel has users of its own. Unless we are told its login, it has none or shares the master's. */
function loginsToTry({ username, password }: URL): Login[] {
  const { REDIS_SENTINEL_USERNAME: ownName = '', REDIS_SENTINEL_PASSWORD: ownPassword = '' } = process.env
  if (ownName || ownPassword)
    return [{ username: encodeURIComponent(ownName), password: encodeURIComponent(ownPassword) }]
  return [{ username: '', password: '' }, ...(username || password ? [{ username, password }] : [])]
}

async function askSentinel(place: Place, name: string): Promise<unknown> {
  let refusal: unknown
  for (const login of loginsToTry(place.url)) {
    const url = Object.assign(new URL(place.url), login, {
      pathname: '',
      port: place.url.port || SENTINEL_PORT,
    })
    try {
      const { send } = await connect({ ...place, url })
      return send && (await inTime(send('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name)))
    } catch (error) {
      if (/unknown command/i.test(messageOf(error)))
        throw new TypeError(`${url.host} is not a sentinel: leave out --sentinel`, { cause: error })
      if (!REFUSED_LOGIN.test(messageOf(error))) throw error
      refusal = error
    }
  }
  throw new Error(
    'The sentinel refused to let us in. Set REDIS_SENTINEL_PASSWORD, and REDIS_SENTINEL_USERNAME if it has users.',
    { cause: refusal },
  )
}

/** The command is over in moments, so it asks once where the master is, and then treats it as any server. */
export async function findMaster(place: Place, name: string): Promise<Place> {
  const address = await askSentinel(place, name)
  if (!Array.isArray(address))
    throw new Error(`The sentinel watches no master named ${JSON.stringify(name)}.`)
  const [host = '', port] = address.map(String)
  return {
    ...place,
    url: Object.assign(new URL(place.url), { hostname: isIPv6(host) ? `[${host}]` : host, port }),
  }
}
