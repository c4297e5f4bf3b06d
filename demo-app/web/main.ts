import type { EndCause } from 'express-spa-guard/browser'
import { client, usesDpop } from './client'
import { clearDevices, loadDevices, wireDevices } from './devices'
import { AFTER_IMPLICIT_LOGIN, EXPERIMENTS } from './experiments'
import { followFeed } from './feed'
import { showQuotas, showToken } from './instruments'
import { clearNotes, loadNotes, wireNotes } from './notes'
import { attempt, element, messageOf, parent, showProblem } from './page'
import { clearPicture, wirePicture } from './picture'
import { tapFetch } from './wiretap'

const ENDINGS: Record<EndCause, string> = {
  theft: 'Your login was ended because one of its tokens was used twice.',
  expiry: 'Your login has expired.',
  logout: 'You have signed out.',
  revocation: 'Your login was revoked.',
}

const NEED_NO_LOGIN = ['crowd', 'flood', 'implicit']

function showSignInState(): void {
  const { isSignedIn, reason } = client.state
  element('signed-in').hidden = !isSignedIn
  element('signed-out').hidden = isSignedIn
  element('ending').textContent = reason ? ENDINGS[reason] : ''
  element('lanes').classList.toggle('dead', !isSignedIn)
  if (reason) element('generation').textContent = 'all dead'
  showUser()
}

let shownUser: string | undefined

/** Leaves nothing of one person's on the screen for the next. */
function showUser(): void {
  if (client.user?.id === shownUser) return
  shownUser = client.user?.id
  element('user').textContent = shownUser ?? ''
  clearNotes()
  clearPicture()
  clearDevices()
  if (!shownUser) return
  const load = (): void => attempt(() => Promise.all([loadNotes(), loadDevices()]))
  load()
  void followFeed(load)
}

function wireExperiments(): void {
  let isRunning = false
  for (const [name, experiment] of Object.entries(EXPERIMENTS)) {
    const say = (text: string): void => void (element(`${name}-result`).textContent = text)
    element(name).addEventListener('click', () => {
      if (isRunning) return say('Wait for the one that is running.')
      if (!client.isSignedIn && !NEED_NO_LOGIN.includes(name)) return say('Sign in first.')
      isRunning = true
      say('Running…')
      void experiment(say)
        .catch(messageOf)
        .then((sentence) => {
          isRunning = false
          say(sentence)
        })
    })
  }
}

function wireDpopSwitch(): void {
  const toggle = element('dpop') as HTMLInputElement
  toggle.checked = usesDpop
  // A login is bound from its start. After the reload, the client signs in again by itself.
  toggle.addEventListener('change', () => {
    sessionStorage.setItem('dpop', toggle.checked ? 'on' : 'off')
    location.reload()
  })
}

async function start(): Promise<void> {
  element('page-id').textContent =
    document.querySelector<HTMLMetaElement>('meta[name="oauth-client-id"]')?.content ?? ''
  element('parent').textContent = parent
  element('sign-in').addEventListener('click', () => attempt(client.login))
  element('sign-out').addEventListener('click', () => attempt(() => client.logout({ endSession: true })))
  wireNotes()
  wirePicture(loadNotes)
  wireDevices()
  wireExperiments()
  wireDpopSwitch()
  tapFetch({ onToken: showToken, onApiResponse: showQuotas })

  const cameWithFragment = location.hash.includes('access_token=')
  await client.init().catch(showProblem)
  client.subscribe(showSignInState)
  showSignInState()
  if (client.isSignedIn && cameWithFragment) {
    element('implicit-result').textContent = AFTER_IMPLICIT_LOGIN
    element('implicit').focus()
  }
}

void start()
