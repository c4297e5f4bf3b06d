// The hash tags of a sliced app. Its home keeps the app's own name as its tag, as an app without slices does.
import slotOf from 'cluster-key-slot'

export const CLUSTER_SLOTS = 16_384
export const MAX_SLICES = 1024

/** The app's quota is kept in this many parts, whatever `slices` is, so changing that never touches the quota. */
export const QUOTA_PARTS = 6

/** Separates the app's name from the rest of a tag. No client id can contain it. */
const MARK = '#'

export const appOf = (tag: string): string => tag.split(MARK, 1)[0] as string

/**
 * Tags whose slots are evenly spaced. Masters hold ranges of slots, so each gets its share,
 * where chance alone would often give one of three nearly half.
 */
function spreadTags(name: string, count: number): string[] {
  const tags = new Map<number, string>()
  for (let salt = 0; tags.size < count; salt++) {
    const tag = `${name}.${salt}`
    const position = (slotOf(tag) * count) / CLUSTER_SLOTS
    const index = Math.floor(position)
    const isCentral = Math.abs(position - index - 0.5) < 0.25
    if (isCentral && !tags.has(index)) tags.set(index, tag)
  }
  return Array.from({ length: count }, (_, index) => tags.get(index) as string)
}

export const sliceTags = (app: string, slices: number): string[] =>
  spreadTags(`${app}${MARK}${slices}`, slices)

export const partTags = (app: string): string[] => spreadTags(`${app}${MARK}quota`, QUOTA_PARTS)

export const sliceFor = (user: string, tags: string[]): string => tags[slotOf(user) % tags.length] as string
