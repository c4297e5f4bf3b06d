import type { EndCause } from 'express-spa-guard/browser'
import { client, usesDpop } from './client'
import { AFTER_IMPLICIT_LOGIN, EXPERIMENTS } from './experiments'
import { showQuotas, showToken } from './instruments'
import { startNotes } from './notes'
import { element, issuer, messageOf, parent } from './page'
import { tapFetch } from './wiretap'

const ENDINGS: Record<EndCause, string> = {
  theft: 'Your login was ended because one of its tokens was used twice.',
  expiry: 'Your login has expired.',
  logout: 'You have signed out.',
  revocation: 'Your login was revoked.',
}

const NEED_NO_LOGIN = ['flood', 'implicit']

function showSignInState(): void {
  const { isSignedIn, reason } = client.state
  element('signed-in').hidden = !isSignedIn
  element('signed-out').hidden = isSignedIn
  element('ending').textContent = reason ? ENDINGS[reason] : ''
  element('lanes').classList.toggle('dead', !isSignedIn)
  if (reason) element('generation').textContent = 'all dead'
}

function showProblem(error: unknown): void {
  element('problem').textContent = messageOf(error)
}

async function signOut(): Promise<void> {
  await client.logout()
  await fetch(`${issuer}/logout`, { method: 'POST', credentials: 'include' })
  element('sign-in').focus()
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
  element('sign-in').addEventListener('click', () => void client.login().catch(showProblem))
  element('sign-out').addEventListener('click', () => void signOut().catch(showProblem))
  wireExperiments()
  wireDpopSwitch()
  tapFetch({ onToken: showToken, onApiResponse: showQuotas })

  const cameWithFragment = location.hash.includes('access_token=')
  await client.init().catch(showProblem)
  client.subscribe(showSignInState)
  showSignInState()
  if (!client.isSignedIn) return
  if (cameWithFragment) {
    element('implicit-result').textContent = AFTER_IMPLICIT_LOGIN
    element('implicit').focus()
  }
  await startNotes()
}

void start()
