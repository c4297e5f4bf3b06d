/** Follows `SPA_GUARD_`. docs/errors.md lists each one with its fix. */
type WarningCode = Uppercase<string>

const warned = new WeakMap<object, Set<WarningCode>>()

/** Warns once for each `subject`: the app, client or hook that needs the fix. */
export function warnOnce(subject: object, code: WarningCode, message: string): void {
  const codes = warned.get(subject) ?? new Set()
  if (codes.has(code)) return
  warned.set(subject, codes.add(code))
  process.emitWarning(`express-spa-guard: ${message}`, { code: `SPA_GUARD_${code}` })
}

/** The hook's error stays out of the warning, since its text is not ours to vouch for. */
export function warnOfFailedHook(hook: object, name: string): void {
  warnOnce(hook, 'HOOK_FAILED', `${name} failed and was ignored. Catch errors inside it to see them.`)
}
