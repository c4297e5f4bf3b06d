import { checkReturnTo, type LogoutOptions, type Settings } from '../options'
import { endSessionUrl, revoke } from '../session/revoke'
import type { Keeper } from './keeper'
import { leaveFor } from './leaving'

/** Revokes the login of every tab. Gives the error, if one of them may have survived. */
async function revokeAll(settings: Settings, keeper: Keeper): Promise<Error | undefined> {
  const { shared } = keeper
  const own = keeper.ownLogin()
  const others = shared.handles().filter((each) => each.client_id !== own?.client_id)
  const failures = await Promise.all(
    others.concat(own ?? []).map(async (login) => {
      const failure = await revoke(settings, login)
      if (!failure) shared.swapHandle(login.client_id)
      return failure
    }),
  )
  return failures.find(Boolean)
}

/** `started` waits for a login that is under way, so that it is revoked too. */
export async function logOut(
  settings: Settings,
  keeper: Keeper,
  started: () => Promise<unknown>,
  { endSession = false, returnTo = settings.appRoot }: LogoutOptions,
): Promise<void> {
  // Before anything that can fail or wait.
  keeper.marks.add(endSession)
  keeper.signOut()
  if (!keeper.session()) await started()
  const failure = await revokeAll(settings, keeper)

  // Even after a failure: on a shared computer, the session matters more than tokens that no page holds.
  const url =
    endSession && (await endSessionUrl(settings, checkReturnTo('logout', returnTo), keeper.ownLogin()?.token))
  if (url) await leaveFor(url)
  if (failure) throw failure
}
