// A family's id is: random text (12) | the id of its session record (0 or 16) | a label (10)
import { randomText, sha256 } from '../../common/crypto'

const RANDOM_BYTES = 9
const RANDOM_LENGTH = 12
export const RECORD_ID_LENGTH = 16
const LABEL_LENGTH = 10

const labelOf = (oneTimeId: string): string => sha256(oneTimeId).slice(0, LABEL_LENGTH)

/** Random, so that no family can ever be opened twice, and labelled with the one-time id that began it. */
export const newFamilyId = (oneTimeId: string, recordId: string): string =>
  randomText(RANDOM_BYTES) + recordId + labelOf(oneTimeId)

export const isLabelOf = (familyId: string, oneTimeId: string): boolean =>
  familyId.endsWith(labelOf(oneTimeId))

export const recordIdOf = (familyId: string): string => familyId.slice(RANDOM_LENGTH, -LABEL_LENGTH)
