// Tokens are refreshed only when a call needs one, and a page that is closing cannot wait for that.
// So with `staySignedIn` they are kept fresh while a person uses the page. A page left alone goes idle.
import type { Settings } from '../options'
import type { Tokens } from '../session/token-endpoint'

/** Returns the function to call with each new set of tokens. */
export function freshWhileInUse(
  { staySignedIn }: Settings,
  freshen: (withinMs: number) => Promise<void>,
): (tokens: Tokens) => void {
  // The next call will meet any failure again, and has someone to tell.
  const refreshIfDue = (withinMs: number): void => void freshen(withinMs).catch(() => undefined)
  let isInUse = false
  let timer: ReturnType<typeof setTimeout> | undefined

  function onUse({ isTrusted }: Event): void {
    if (!isTrusted || !staySignedIn) return
    isInUse = true
    refreshIfDue(0)
  }
  for (const type of ['keydown', 'input', 'pointerdown']) addEventListener(type, onUse, true)

  return ({ expires_in }) => {
    isInUse = false
    clearTimeout(timer)
    // The last key may be pressed just before the tokens are due.
    timer = setTimeout(() => isInUse && refreshIfDue(expires_in * 100), expires_in * 900)
  }
}
