import { types } from 'node:util'
import { type Check, fail, listOf } from '../common/checks'
import { warnOnce } from '../common/warnings'

/** A string stands for that path and all below it. Paths are decoded, and start where the host is mounted. */
export type PathPattern = string | RegExp

export type PathList = (sitePath: string) => boolean

const pathPattern: Check<PathList> = (value, name) => {
  if (types.isRegExp(value) ? /^\^\w/.test(value.source) : /\/:\w/.test(String(value))) {
    const fix = 'Paths start with a slash, and a string has no :parameters; use a RegExp for those.'
    warnOnce({}, 'HOST_OPTION', `${name} will match nothing. ${fix}`)
  }
  // search() ignores the position that a global RegExp remembers.
  if (types.isRegExp(value)) return (sitePath) => sitePath.search(value) >= 0
  if (typeof value !== 'string' || !/^\/[^*?]*$/.test(value)) {
    fail(name, 'must be a RegExp, or a path with no wildcard, such as /images, which covers all below it')
  }
  const folder = value.endsWith('/') ? value : `${value}/`
  return (sitePath) => `${sitePath}/`.startsWith(folder)
}

export const pathList: Check<PathList> = (value, name) => {
  const patterns = listOf(pathPattern)(value, name)
  return (sitePath) => patterns.some((matches) => matches(sitePath))
}
