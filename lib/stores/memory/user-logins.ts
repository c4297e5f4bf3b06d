// What is done to the logins of one user together.
import type { ListedLogin, LoginChoice, Revoked, UserRevocation } from '../login-list'
import type { Families } from './families'
import { isChosen, type LoginLists } from './login-lists'

export class UserLogins {
  constructor(
    private readonly families: Families,
    private readonly lists: LoginLists,
  ) {}

  list(user: string, onlyApp: string | undefined, now: number): (ListedLogin & { app: string })[] {
    return this.families
      .apps(onlyApp)
      .flatMap((app) => this.#liveAt(app, user, now).map((login) => ({ ...login, app })))
  }

  revoke(user: string, onlyApp: string | undefined, revocation: UserRevocation, now: number): string[] {
    if (revocation.familyId === undefined)
      this.lists.noteRevocation(`${onlyApp ?? '*'} ${user}`, revocation, now)
    const apps: string[] = []
    for (const app of this.families.apps(onlyApp)) {
      const { familyIds, hadLogins } = this.#revokeAt(app, user, revocation, now)
      revocation.onEnded?.(app, familyIds)
      if (hadLogins) apps.push(app)
    }
    return apps.sort()
  }

  #isLive(app: string, user: string, familyId: string, now: number): boolean {
    return typeof this.families.stateOf(app, { familyId, user }, now) === 'number'
  }

  #liveAt(app: string, user: string, now: number): ListedLogin[] {
    return this.lists
      .of(`${app} ${user}`)
      .entries.filter(({ familyId }) => this.#isLive(app, user, familyId, now))
  }

  #revokeAt(app: string, user: string, choice: LoginChoice, now: number): Revoked {
    const end = (familyId: string): boolean =>
      this.#isLive(app, user, familyId, now) && this.families.revoke(app, { familyId, user }, 'revocation')
    if (choice.familyId !== undefined) {
      const hadLogins = end(choice.familyId)
      return { familyIds: hadLogins ? [choice.familyId] : [], hadLogins }
    }

    const list = this.lists.of(`${app} ${user}`)
    const chosen = list.entries.filter(({ session }) => isChosen(choice, session))
    const familyIds = chosen.map(({ familyId }) => familyId).filter(end)
    let hadLogins = familyIds.length > 0
    if (choice.session === undefined || list.hasUnlisted) {
      const spared = this.#liveAt(app, user, now).map(({ familyId }) => familyId)
      const hadEpoch = this.families.revokeAllBut(app, user, spared)
      list.hasUnlisted = false
      hadLogins ||= hadEpoch && spared.length === 0
    }
    return { familyIds, hadLogins }
  }
}
