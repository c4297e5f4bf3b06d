// Options that are valid one by one, but that together open access or can never take effect.
// They get a warning and not an error, because released programs must still start.
import { warnOnce } from '../common/warnings'
import type { Client } from './clients/registration'
import type { Settings } from './options'

const PRIVILEGED_WORD =
  /^((super|sys|site|org)?admin(istrat[a-z]+)?|super(user)?|root|sudo|staff|owner|moderator|impersonate)s?$/

/** `orders:admin`, `superUser` and `ROLE_ADMIN` are, and `badminton` is not. */
const isNamedLikeAdministrators = (scope: string): boolean =>
  scope.split(/[^a-zA-Z]+|(?<=[a-z])(?=[A-Z])/).some((word) => PRIVILEGED_WORD.test(word.toLowerCase()))

function adviseOnScopes({ getScopes }: Settings, client: Client): void {
  const privileged = client.scopes.filter(isNamedLikeAdministrators)
  if (getScopes || privileged.length === 0) return
  warnOnce(
    client,
    'ADMIN_SCOPE',
    `every user of the client "${client.clientId}" can get the scope "${privileged.join(' ')}", since a ` +
      "client's scopes say only what it may ask for. Give authorizationServer a getScopes hook that decides who may have it.",
  )
}

export function adviseOn(settings: Settings): void {
  for (const client of settings.clients.values()) adviseOnScopes(settings, client)
}
