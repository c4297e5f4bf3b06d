/** Replaces a function that the whole page shares. Returns the function that puts it back, unless it has since been wrapped. */
export function replaceMember<T, Name extends keyof T>(target: T, name: Name, ours: T[Name]): () => void {
  const theirs = target[name]
  target[name] = ours
  return () => {
    if (target[name] === ours) target[name] = theirs
  }
}

/** Lays members over those of one object, getters and setters included. Returns the function that lifts them. */
export function overlay(target: object, members: object): () => void {
  const before = Object.getOwnPropertyDescriptors(target)
  for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(members)))
    Object.defineProperty(target, name, { ...member, enumerable: false })
  return () => {
    for (const name of Object.keys(members)) {
      const theirs = before[name]
      if (theirs) Object.defineProperty(target, name, theirs)
      else Reflect.deleteProperty(target, name)
    }
  }
}
